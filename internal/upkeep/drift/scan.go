package drift

import (
	"context"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

const (
	// PagesAhead lets the next pages be read while one is judged.
	PagesAhead = 32
	// PagesWhileLoading holds half a million tuples. About that many are read in the time that a
	// million facts take to load.
	PagesWhileLoading = 5000
)

// Scan reads a whole store ahead of its comparison.
type Scan struct {
	pages  chan []tuple.Stored
	cancel func()
	// err is set before pages is closed.
	err error
}

// StartScan begins to read, and keeps up to ahead pages that nobody has judged yet. The caller
// must call Stop.
func StartScan(ctx context.Context, store *fga.Store, policy retry.Policy, ahead int) *Scan {
	ctx, cancel := context.WithCancel(ctx)
	s := &Scan{pages: make(chan []tuple.Stored, ahead), cancel: cancel}
	go func() {
		defer close(s.pages)
		s.err = store.Scan(ctx, policy, tuple.Key{}, func(page []tuple.Stored) error {
			s.pages <- page
			return ctx.Err()
		})
	}()
	return s
}

func (s *Scan) each(visit func([]tuple.Stored)) error {
	for page := range s.pages {
		visit(page)
	}
	return s.err
}

// Stop returns once the reading has ended.
func (s *Scan) Stop() {
	s.cancel()
	_ = s.each(func([]tuple.Stored) {}) // Whoever wanted the error has had it.
}
