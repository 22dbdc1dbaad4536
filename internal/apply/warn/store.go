package warn

import (
	"context"
	"strings"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

const (
	// maxGuesses bounds the reads that look for one near miss.
	maxGuesses = 4
	// scanInstead is the number of tuples of one object past which it is read whole.
	scanInstead = 20
)

// twin is the same tuple as one that was removed, at the other end of the link.
type twin struct {
	of, key tuple.Key
	isCopy  bool
}

// Look finds out which of the Unknown tuples the store holds. It makes one attempt.
func (c *Check) Look(ctx context.Context, store *fga.Store, unknown []tuple.Key) error {
	stored, err := readAll(ctx, store, unknown)
	if err != nil {
		return err
	}
	c.Looked = true
	for key := range stored {
		c.Stored = append(c.Stored, key)
	}
	return nil
}

// LookForSweeps reads what the event's sweep would, for a dry run.
func (c *Check) LookForSweeps(ctx context.Context, store *fga.Store, view Ledger) error {
	mark := c.Facts[0]
	if !projection.Sweeps(mark) {
		return nil
	}
	models, err := store.History(ctx)
	if err != nil {
		return err
	}
	var filters []tuple.Key
	view(func(v projection.View) { filters = v.SweepFilters(mark, models) })
	c.Newer, c.NewerCount = nil, 0
	c.Alike, c.AlikeCount = nil, 0
	for _, filter := range filters {
		visit := func(page []tuple.Stored) error {
			view(func(v projection.View) {
				for _, stored := range page {
					c.Found(v, filter, stored)
				}
			})
			return nil
		}
		if err := store.Scan(ctx, retry.Once, filter, visit); err != nil {
			return err
		}
	}
	return nil
}

// readAll returns those of some tuples that the store holds. A time that is in doubt is the latest
// possible, so that the tuple counts as one that stays.
func readAll(
	ctx context.Context, store *fga.Store, keys []tuple.Key,
) (map[tuple.Key]tuple.Stored, error) {
	sought, onObject := map[tuple.Key]bool{}, map[string]int{}
	for _, key := range keys {
		sought[key] = true
		onObject[key.Object]++
	}
	found, read := map[tuple.Key]tuple.Stored{}, map[tuple.Key]bool{}
	for _, key := range keys {
		filter := tuple.Key{User: key.User, Object: key.Object}
		if onObject[key.Object] > scanInstead {
			filter.User = ""
		}
		if read[filter] {
			continue
		}
		read[filter] = true
		collect := func(page []tuple.Stored, _ bool) error {
			for _, stored := range page {
				if sought[stored.Key] {
					found[stored.Key] = stored
				}
			}
			return nil
		}
		err := store.Skim(ctx, retry.Once, make(chan struct{}, 1), filter, collect)
		// The store holds no tuple that it refuses to be asked about.
		if err != nil && fga.CauseOf(err) != fga.CauseRefused {
			return nil, err
		}
	}
	return found, nil
}

// HasQuestions reports whether Ask has anything to do.
func (c *Check) HasQuestions() bool { return len(c.twins)+len(c.setLists) > 0 || c.HasMisses() }

// HasMisses reports whether Ask may make the reads that Hurried spares.
func (c *Check) HasMisses() bool { return len(c.misses()) > 0 }

// misses returns the removals that found nothing in the store either.
func (c *Check) misses() (misses []*miss) {
	if !c.Fresh || !c.Looked || len(c.unmatched) == 0 {
		return nil
	}
	stored := make(map[tuple.Key]bool, len(c.Stored))
	for _, key := range c.Stored {
		stored[key] = true
	}
	for i := range c.unmatched {
		m := &c.unmatched[i]
		swept := m.isOfMark() && len(stored) > 0
		if !m.hasKeyIn(stored) && !swept && !m.copied && !m.forestalled {
			misses = append(misses, m)
		}
	}
	return misses
}

// Ask looks in the store for what the review could not rule out. It is safe to repeat.
func (c *Check) Ask(ctx context.Context, store *fga.Store, view Ledger) error {
	if err := c.askTwins(ctx, store, view); err != nil {
		return err
	}
	if err := c.askSetLists(ctx, store, view); err != nil {
		return err
	}
	if err := c.askAlikes(ctx, store); err != nil {
		return err
	}
	if err := c.askFeed(ctx, store, view); err != nil {
		return err
	}
	misses := c.misses()
	for _, m := range misses[:min(len(misses), shown)] {
		if err := m.ask(ctx, store, view); err != nil {
			return err
		}
	}
	return nil
}

func (c *Check) askTwins(ctx context.Context, store *fga.Store, view Ledger) error {
	keys := make([]tuple.Key, len(c.twins))
	for i, t := range c.twins {
		keys[i] = t.key
	}
	found, err := readAll(ctx, store, keys)
	if err != nil {
		return err
	}
	repeated := map[tuple.Key]bool{}
	view(func(v projection.View) {
		for _, t := range c.twins {
			stored, held := found[t.key]
			if !held || repeated[t.of] || v.Classify(stored) != projection.Foreign {
				continue
			}
			repeated[t.of] = true
			c.still.add(c.names(t.of), func() string { return stillCopied(t) })
			if t.isCopy {
				c.copies = append(c.copies, t.key)
			}
		}
	})
	for i := range c.unmatched {
		m := &c.unmatched[i]
		m.copied = m.copied || m.hasKeyIn(repeated)
	}
	c.twins = nil
	return nil
}

func (m *miss) ask(ctx context.Context, store *fga.Store, view Ledger) error {
	if m.isOfMark() {
		return m.askAboutMark(ctx, store, view)
	}
	if m.near != "" {
		return nil
	}
	found, err := readAll(ctx, store, m.guesses)
	for _, guess := range m.guesses {
		if _, stored := found[guess]; stored {
			m.near = guess.String()
		}
	}
	return err
}

func (m *miss) askAboutMark(ctx context.Context, store *fga.Store, view Ledger) error {
	objectType, id := tuple.Split(m.fact.Object)
	isDatasource := strings.HasPrefix(m.fact.Object, fact.DatasourcePrefix)
	if !isDatasource && !store.Model().HasType(objectType) {
		m.unknownType = objectType
		if alike := store.Model().TypeAlike(objectType); alike != "" && m.near == "" {
			m.near = alike + ":" + id
		}
	}
	guess := m.fact
	guess.Object = strings.ToLower(guess.Object)
	if m.near != "" || guess.Object == m.fact.Object {
		return nil
	}
	models, err := store.History(ctx)
	if err != nil {
		return err
	}
	var filters []tuple.Key
	view(func(v projection.View) { filters = v.SweepFilters(guess, models) })
	for _, filter := range filters {
		page, _, err := store.FirstPage(ctx, filter)
		if len(page) > 0 {
			m.near = guess.Object
		}
		if err != nil || len(page) > 0 {
			return err
		}
	}
	return nil
}
