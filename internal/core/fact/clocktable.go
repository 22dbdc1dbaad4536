package fact

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"slices"
)

const (
	clockShards = 1 << 12
	// fewClocks is how many are kept in a single shard before they are spread over clockShards.
	// It keeps a small index small.
	fewClocks = 1 << 10
)

var clockSeeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

// clockTable holds the Clock facts in 20 bytes each, since an ingestor may add one on
// every run for ever. It keeps a digest in place of the key, so it can't list them.
type clockTable struct {
	// shards are sorted by digest.
	shards [][]clockEntry
	count  int
	types  []string
}

// clockDigest has 88 bits. Its seeds are random, so a publisher can't make two keys collide.
type clockDigest [11]byte

// clockEntry is all bytes, so that it needs no padding.
type clockEntry struct {
	digest clockDigest
	// eventType is a place in clockTable.types.
	eventType uint8
	time      [8]byte
}

func digestOfClock(key Key) (digest clockDigest) {
	var sums [16]byte
	binary.BigEndian.PutUint64(sums[:8], maphash.Comparable(clockSeeds[0], key))
	binary.BigEndian.PutUint64(sums[8:], maphash.Comparable(clockSeeds[1], key))
	copy(digest[:], sums[:])
	return digest
}

func compareDigest(e clockEntry, sought clockDigest) int {
	return bytes.Compare(e.digest[:], sought[:])
}

// search returns the shard of a digest, and the place in it where the digest is or would go.
func (c *clockTable) search(digest clockDigest) (shard *[]clockEntry, at int, found bool) {
	prefix := int(binary.BigEndian.Uint16(digest[:]))
	shard = &c.shards[prefix%len(c.shards)]
	at, found = slices.BinarySearchFunc(*shard, digest, compareDigest)
	return shard, at, found
}

func (c *clockTable) get(key Key) (Fact, bool) {
	if c.count == 0 {
		return Fact{}, false
	}
	shard, at, found := c.search(digestOfClock(key))
	if !found {
		return Fact{}, false
	}
	e := (*shard)[at]
	clock := Fact{Key: key, Stamp: Stamp{ID: c.types[e.eventType]}}
	clock.Time = Time(binary.BigEndian.Uint64(e.time[:])) //nolint:gosec // It was a Time.
	if clock.ID != "" {
		clock.Level = Granted
	}
	return clock, true
}

func (c *clockTable) put(f Fact) {
	eventType := slices.Index(c.types, f.ID)
	if eventType < 0 {
		eventType = len(c.types)
		c.types = append(c.types, f.ID)
	}
	e := clockEntry{
		digest:    digestOfClock(f.Key),
		eventType: uint8(eventType), //nolint:gosec // There are a dozen types.
	}
	binary.BigEndian.PutUint64(e.time[:], uint64(f.Time)) //nolint:gosec // get converts it back.
	switch {
	case c.shards == nil:
		c.shards = make([][]clockEntry, 1)
	case len(c.shards) == 1 && c.count == fewClocks:
		c.spread()
	}
	c.insert(e)
}

func (c *clockTable) spread() {
	all := c.shards[0]
	c.shards = make([][]clockEntry, clockShards)
	c.count = 0
	for _, e := range all {
		c.insert(e)
	}
}

func (c *clockTable) insert(e clockEntry) {
	shard, at, found := c.search(e.digest)
	if found {
		(*shard)[at] = e
		return
	}
	if size := len(*shard); size == cap(*shard) {
		// Grow by 3%, since append would leave up to half of the shard unused.
		larger := slices.Grow([]clockEntry(nil), size+size/32+1)
		*shard = append(larger, *shard...)
	}
	*shard = slices.Insert(*shard, at, e)
	c.count++
}
