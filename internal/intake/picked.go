package intake

import (
	"maps"
	"sync"
)

// pickedRemovals has the removals that were picked and whose turn has not come.
type pickedRemovals struct {
	mu sync.Mutex
	// sequences has the first event of each removal, by a hash of its key.
	sequences map[uint64]uint64
}

// add reports false if an earlier event with the same removal is there.
func (p *pickedRemovals) add(hash, sequence uint64) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if first, found := p.sequences[hash]; found {
		return first == sequence
	}
	if p.sequences == nil {
		p.sequences = map[uint64]uint64{}
	}
	p.sequences[hash] = sequence
	return true
}

func (p *pickedRemovals) forgetUpTo(merged uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	maps.DeleteFunc(p.sequences, func(_, sequence uint64) bool { return sequence <= merged })
}
