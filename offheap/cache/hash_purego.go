//go:build purego

package cache

import "hash/maphash"

// hashOf avoids maphash.Comparable, which allocates under this build tag.
func hashOf(seed maphash.Seed, key []byte) hash { return hash(maphash.String(seed, stringOf(key))) }
