package legacyroles

import (
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/sources/backfill"
)

// lack is a tuple that a claim calls for, that OpenFGA denies, and that no event took away.
type lack struct {
	claim
	key tuple.Key
}

// confirm asks OpenFGA about some claims. It counts the holders whose access an event has ended.
func confirm(
	ctx context.Context, b *backfill.Backfill, claims []claim,
) (lacks []lack, revoked int, err error) {
	var (
		asked     []lack
		questions []tuple.Key
	)
	b.View(func(v projection.View) {
		for _, c := range claims {
			for _, key := range c.tuples(v) {
				asked = append(asked, lack{claim: c, key: key})
				questions = append(questions, key)
			}
		}
	})
	allowed, err := allowsEach(ctx, b, questions)
	if err != nil {
		return nil, 0, err
	}
	ended := map[string]bool{}
	b.View(func(v projection.View) {
		for _, a := range asked {
			switch {
			case allowed[a.key]:
			// A complete list ends a fact only once that is in the ledger, and a revoke of another
			// origin counts only while it is not.
			case v.TakenAway(a.key), v.With(a.facts).TakenAway(a.key):
				ended[a.key.User] = true
			default:
				lacks = append(lacks, a)
			}
		}
	})
	return lacks, len(ended), nil
}

// tuples returns the holder's tuples that a claim gives, with their mirrored copies.
func (c claim) tuples(v projection.View) []tuple.Key {
	keys := []tuple.Key{c.grant}
	for _, f := range c.facts {
		for key := range v.Gives(f) {
			if key.User == c.grant.User && !slices.Contains(keys, key) {
				keys = append(keys, key)
			}
		}
	}
	return keys
}

// allowsEach asks in batches, and one by one where OpenFGA does not answer in a batch.
func allowsEach(
	ctx context.Context, b *backfill.Backfill, questions []tuple.Key,
) (map[tuple.Key]bool, error) {
	allowed := map[tuple.Key]bool{}
	for batch := range slices.Chunk(questions, fga.BatchSize) {
		decisions, err := decide(ctx, b.Store, b.Retry, batch)
		if err != nil {
			return nil, err
		}
		for i, question := range batch {
			if decisions[i] != nil {
				allowed[question] = decisions[i].Allowed
				continue
			}
			allowed[question], err = b.Store.PlainlyAllows(ctx, b.Retry, question)
			if err != nil {
				return nil, err
			}
		}
	}
	return allowed, nil
}

func decide(
	ctx context.Context, store *fga.Store, policy retry.Policy, batch []tuple.Key,
) (decisions []*fga.Decision, err error) {
	err = policy.Do(ctx, "ask OpenFGA", func(ctx context.Context) (err error) {
		decisions, err = store.DecideBatch(ctx, store.Model().ID, batch, fga.Context{})
		if fga.CauseOf(err) == fga.CauseRefused {
			// The server may be set to take smaller batches.
			decisions = make([]*fga.Decision, len(batch))
			return nil
		}
		return err
	})
	return decisions, err
}
