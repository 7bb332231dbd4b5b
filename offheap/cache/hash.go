//go:build !purego

package cache

import "hash/maphash"

// hashOf hashes the key as a string. The compiler then knows that the key stays
// as it is, and need not copy a string that the caller converts to one.
func hashOf(seed maphash.Seed, key []byte) hash { return hash(maphash.Comparable(seed, stringOf(key))) }
