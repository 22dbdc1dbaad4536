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
		return fmt.Errorf("the rules %q have no link: "+
			"change to rules that do, with `tuplesync repair --rules`", r.Name)
	}
	// linked has every datasource that a tuple names, and says whether its link is stored.
	linked := map[string]bool{}
	err := b.scanStore(ctx, func(stored tuple.Stored) error {
		subject, _ := tuple.SplitUser(stored.User)
		for _, object := range []string{stored.Object, subject} {
			objectType, id := tuple.Split(object)
			if objectType == r.Datasource.Link.SubjectType {
				linked[id] = linked[id] || stored.Key == r.Datasource.LinkOf(id)
			}
		}
		return nil
	})
	if err != nil {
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
	b.View(func(v projection.View) { deleted = v.Suspended(link) })
	if deleted {
		b.Report.Skip("", link.String(), "the datasource was deleted")
		return nil
	}
	b.Report.Add(link)
	if err := b.reportGains(ctx, link); err != nil {
		return err
	}
	return b.plan(ctx, event, facts)
}

// reportGains works out from the model whom the link could give anything. It asks OpenFGA only
// about those, since they may have the access by another way already.
func (b *Backfill) reportGains(ctx context.Context, link tuple.Key) error {
	bySubject, err := b.tuplesBySubject(ctx, link.User, link.Object)
	if err != nil {
		return err
	}
	live := b.Store.Model()
	for _, subject := range slices.Sorted(maps.Keys(bySubject)) {
		held := bySubject[subject]
		withLink := append(slices.Clone(held), link)
		for _, relation := range live.Followed(tuple.Type(link.Object), link.Relation) {
			question := tuple.Key{User: subject, Relation: relation, Object: link.Object}
			if live.Answers(question, held) || !live.Answers(question, withLink) {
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

// tuplesBySubject reads the tuples of some objects, and groups them by whom they give access.
func (b *Backfill) tuplesBySubject(
	ctx context.Context, objects ...string,
) (map[string][]tuple.Key, error) {
	bySubject := map[string][]tuple.Key{}
	for _, object := range objects {
		states, err := b.tuplesOn(ctx, object)
		if err != nil {
			return nil, err
		}
		for key := range states {
			bySubject[key.User] = append(bySubject[key.User], key)
			// Through a parent, such as a collection, it is the parent's holders who have access.
			for _, followed := range b.Store.Model().Followed(tuple.Type(object), key.Relation) {
				holders := key.User + "#" + followed
				bySubject[holders] = append(bySubject[holders], key)
			}
		}
	}
	return bySubject, nil
}
