package intake

import (
	"hash/maphash"
	"sync/atomic"
)

const sightingSlots = 1 << 19

// sighting is an object's id, and a subject if it is about one.
type sighting struct{ id, subject string }

// sightings has, in fixed memory, the sequence of the last event that named each thing. It can only
// err toward a later sequence. A thing has two slots, so that takes two collisions.
type sightings struct {
	slots []atomic.Uint64
	seed  maphash.Seed
}

func newSightings() sightings {
	return sightings{slots: make([]atomic.Uint64, sightingSlots), seed: maphash.MakeSeed()}
}

func (s sightings) slotsOf(thing sighting) (first, second *atomic.Uint64) {
	hash := maphash.Comparable(s.seed, thing)
	return &s.slots[hash%sightingSlots], &s.slots[(hash>>32)%sightingSlots]
}

func (s sightings) note(thing sighting, sequence uint64) {
	first, second := s.slotsOf(thing)
	first.Store(sequence)
	second.Store(sequence)
}

// since reports whether an event after a sequence has named a thing.
func (s sightings) since(thing sighting, sequence uint64) bool {
	first, second := s.slotsOf(thing)
	return first.Load() > sequence && second.Load() > sequence
}
