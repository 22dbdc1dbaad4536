package warn

import (
	"context"
	"fmt"

	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

// Found notes a tuple that a sweep's filter has found.
func (c *Check) Found(v projection.View, filter tuple.Key, stored tuple.Stored) {
	if !fga.Mistakes(filter, stored.Key) {
		c.Swept(v, stored)
		return
	}
	c.AlikeCount++
	if len(c.Alike) < shown {
		c.Alike = append(c.Alike, stored.Key)
	}
}

// HasQuestionsFor is HasQuestions for a store that may take one id for another. Such a store goes
// on answering for a removed tuple while it holds a look-alike.
func (c *Check) HasQuestionsFor(store *fga.Store) bool {
	return c.HasQuestions() || (len(c.removed) > 0 && store.IgnoresCase())
}

func (c *Check) askAlikes(ctx context.Context, store *fga.Store) error {
	for len(c.removed) > 0 && store.IgnoresCase() {
		key := c.removed[0]
		alike, err := store.LookAlike(ctx, key)
		if err != nil && fga.CauseOf(err) != fga.CauseRefused {
			return err
		}
		if alike != nil {
			c.still.add(c.names(*alike), func() string { return stillAlike(*alike) })
		}
		c.removed = c.removed[1:]
	}
	return nil
}

func stillAlike(alike tuple.Key) string {
	return fmt.Sprintf("%s gives the same access, "+
		"since OpenFGA's database ignores case or accents: %s", alike, fga.CaseRemedy)
}
