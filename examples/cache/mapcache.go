//go:build (linux || darwin || freebsd || windows) && (amd64 || arm64)

package main

import "bytes"

// mapCache is the cache in plain Go. Each entry has two pointers, which every
// collection follows.
type mapCache map[string][]byte

func (m mapCache) set(key, value []byte) error {
	m[string(key)] = bytes.Clone(value)
	return nil
}

func (m mapCache) get(key, into []byte) ([]byte, bool) {
	value, ok := m[string(key)]
	return append(into, value...), ok
}
