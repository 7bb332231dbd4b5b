// Package cache is a cache of bytes outside the garbage collector, with a hard
// limit on its memory.
//
// The limit covers keys, values, the index and all slack. The Go heap holds a
// few objects however many entries there are, and [Cache.Get] and [Cache.Set]
// allocate none. Any number of goroutines may share a [Cache].
//
// # Words
//
//	entry    a key, its value and a header
//	block    a run of pages with entries side by side: as a rule 64 KiB, and less in
//	         a small cache. A large entry is alone in a block of its own size.
//	log      a series of blocks. Entries are appended to the newest, its head.
//	shard    a lock, an index and logs, for the keys of some hashes
//	queue    the blocks of all shards' logs of one kind, oldest first. The small
//	         queue has no heads: they wait in a queue of their own.
//	freq     an entry's count of recent reads
//	ghost    9 bits of an evicted key's hash and the time, kept in the index
//	dead     an entry that was deleted, replaced or found expired, but is still in its block
//	sparse   a block that is at least a third dead
//	clean    to copy out the entries of a block that are to stay, and reuse the block
//	claim    to take a block out of its queue, so that no one else cleans it
//	borrow   to keep a block as it is, with no lock held, while a caller looks at it
//	flight   a running load of GetOrLoad
//
// # Design
//
// Entries of any mix of sizes lie side by side in logs, so memory cannot fragment.
// To make room, the cache cleans blocks: first those with expired or dead entries,
// and only then the oldest of a queue. The policy is S3-FIFO (Yang and others, 2023):
//
//	            ┌─────────────┐ read twice ┌──────────────┐ ──┐ read since
//	new key ──► │ small queue │ ─────────► │  main queue  │   │ its last turn
//	            └──────┬──────┘            └───────┬──────┘ ◄─┘
//	         otherwise │                     ▲     │ unread
//	                   ▼   stored again soon │     ▼
//	                 ghost ──────────────────┘   evicted
//
// A scan of cold keys passes through the small queue, and leaves the main one
// alone. The cache adds five rules:
//
//   - A key with a ghost enters the main queue only if it came back sooner than
//     that queue turns over, as in LIRS. So a part of a long loop stays.
//   - The small queue's share of the limit adapts between 2 and 80%, as in ARC.
//     For this, keys that leave the main queue have ghosts too.
//   - Until the first eviction, new keys go straight to the main queue.
//   - If keys with ghosts are missed and not stored again, as many new keys do so too.
//   - A small entry stays for longer, and a large one needs more reads. The policy
//     seeks the most hits, not the most bytes served.
//
// # Files
//
//	cache.go     the type, its options, and the plain calls
//	update.go    Update
//	flight.go    GetOrLoad
//	iterate.go   All and DeleteFunc, and their order of keys
//	limit.go     SetLimit, Trim, Clear and Close
//	snapshot.go  Save; load.go has Load, and frames.go the checksums
//
//	store.go     how an entry gets into its shard
//	room.go      how room is made
//	policy.go    which entries stay; ghost.go has the ghosts
//	expiry.go    how expired entries are found; clock.go tells the time
//	wait.go      how a store waits for room that others hold
//
//	shard.go     a shard; index.go and hash.go have its index, and log.go its blocks
//	queues.go    the queues
//	layout.go    entries and blocks in memory; sizes.go chooses their sizes
//
// Pages come from internal/pool, which enforces the limit.
//
// # Costs
//
// An entry takes its key and value, rounded up to 8 bytes, and 10 bytes more, or
// 18 if it expires. The index takes another 13 to 26 bytes for each entry in a
// cache that has only grown, and shrinks when most are gone. A large entry takes
// whole pages.
//
// # Snapshot format
//
// This is version 1. Integers of fixed size are little-endian.
//
//	snapshot = "\x89HWCACHE", version (uint32), frame..., empty frame
//	frame    = length (uint32, at most 65,536), data, checksum (uint32)
//	record   = key length, value length, expiry, uses, key, value
//
// A checksum is the CRC-32C of every byte before it but the earlier checksums.
// The frames' data, joined, is a series of records, and a record may span frames.
// Its four numbers are unsigned varints, as in encoding/binary. The expiry counts
// nanoseconds from the start of 1970 UTC, or is 0 for never. Uses is a hint of how
// often the entry was read of late.
package cache
