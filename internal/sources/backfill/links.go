package backfill

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

// Links adds the link of each datasource that the store's tuples name. It deletes nothing.
func (b *Backfill) Links(ctx context.Context) error {
	if err := b.ready(); err != nil {
		return err
	}
	r := b.rules()
	if !r.Datasource.HasLink() {
		return fmt.Errorf("the rules %q have no link: change to rules that do, with `tuplesync repair --rules`", r.Name)
	}
	linked := map[string]bool{}
	if err := b.scanStore(ctx, func(stored tuple.Stored) error {
		subject, _ := tuple.SplitUser(stored.User)
		for _, object := range []string{stored.Object, subject} {
			if objectType, id := tuple.Split(object); objectType == r.Datasource.Link.SubjectType {
				linked[id] = linked[id] || stored.Key == r.Datasource.LinkOf(id)
			}
		}
		return nil
	}); err != nil {
		return err
	}
	for _, id := range slices.Sorted(maps.Keys(linked)) {
		if linked[id] {
			continue
		}
		if err := b.link(ctx, id, r.Datasource.LinkOf(id)); err != nil {
			return err
		}
	}
	return b.flush(ctx)
}

func (b *Backfill) link(ctx context.Context, id string, link tuple.Key) error {
	event := publish.Backfill.Link(id)
	facts, err := b.vet(event)
	if err != nil {
		b.Report.Skip("", link.String(), err.Error())
		return nil
	}
	var deleted bool
	if b.View(func(v projection.View) { deleted = v.Suspended(link) }); deleted {
		b.Report.Skip("", link.String(), "the datasource was deleted")
		return nil
	}
	b.Report.Add(link)
	if err := b.reportGains(ctx, link); err != nil {
		return err
	}
	return b.plan(ctx, event, facts)
}

// reportGains works out from the model whom the link could give anything, and asks
// OpenFGA only about those, who may have it by another way already.
func (b *Backfill) reportGains(ctx context.Context, link tuple.Key) error {
	bySubject := map[string][]tuple.Key{}
	for _, object := range []string{link.User, link.Object} {
		states, err := b.tuplesOn(ctx, object)
		if err != nil {
			return err
		}
		for key := range states {
			bySubject[key.User] = append(bySubject[key.User], key)
			// Through a parent, such as a collection, it is the parent's holders who have access.
			for _, followed := range b.Store.Model().Followed(tuple.Type(object), key.Relation) {
				bySubject[key.User+"#"+followed] = append(bySubject[key.User+"#"+followed], key)
			}
		}
	}
	live := b.Store.Model()
	for _, subject := range slices.Sorted(maps.Keys(bySubject)) {
		for _, relation := range live.Followed(tuple.Type(link.Object), link.Relation) {
			question, held := tuple.Key{User: subject, Relation: relation, Object: link.Object}, bySubject[subject]
			if live.Answers(question, held) || !live.Answers(question, append(slices.Clone(held), link)) {
				continue
			}
			already, err := b.Store.PlainlyAllows(ctx, b.Retry, question)
			if err != nil {
				return err
			}
			if !already {
				b.Report.Gain(question)
			}
		}
	}
	return nil
}
