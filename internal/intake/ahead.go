package intake

import (
	"maps"
	"sync"
)

// hashesAhead has hashes of what events have said, each until the turn of the first to say it.
type hashesAhead struct {
	mu sync.Mutex
	// sequences has that first event, by the hash.
	sequences map[uint64]uint64
}

// add reports false if an earlier event with the same hash is there.
func (h *hashesAhead) add(hash, sequence uint64) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if first, found := h.sequences[hash]; found {
		return first == sequence
	}
	if h.sequences == nil {
		h.sequences = map[uint64]uint64{}
	}
	h.sequences[hash] = sequence
	return true
}

func (h *hashesAhead) has(hash uint64) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	_, found := h.sequences[hash]
	return found
}

func (h *hashesAhead) forgetUpTo(merged uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	maps.DeleteFunc(h.sequences, func(_, sequence uint64) bool { return sequence <= merged })
}
