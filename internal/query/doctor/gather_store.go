package doctor

import (
	"context"
	"maps"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

// nobody is an id that no application has.
const nobody = "tuplesync-doctor-6f1d0c"

// storeSeen is what OpenFGA said.
type storeSeen struct {
	// unreached is why the store was not found, and then nothing else is set.
	unreached error
	id, name  string
	model     answer[*model.Model]
	clocks    answer[fga.Clocks]
	// caseKnown is false where the store is on MySQL and has no tuple.
	caseKnown   answer[bool]
	ignoresCase bool

	// These are the failures of each other kind of call. The last three need a model.
	getStore, read, write, check, list error
}

// gather returns the store, or nil.
func (s *storeSeen) gather(ctx context.Context, client *fga.Client) *fga.Store {
	finding, cancel := context.WithTimeout(ctx, roundWait)
	defer cancel()
	store, err := client.Find(finding)
	if err != nil {
		s.unreached = err
		return nil
	}
	s.id, s.name = store.ID, store.Name
	ctx, cancel = context.WithTimeout(ctx, roundWait)
	defer cancel()
	together(
		func() { s.getStore = store.Exists(ctx) },
		func() { s.clocks = answerOf(store.ReadClocks(ctx)) },
		func() {
			_, _, s.read = store.FirstPage(ctx, tuple.Key{})
			s.caseKnown = answerOf(store.ProbeCase(ctx))
			s.ignoresCase = store.IgnoresCase()
		},
		func() { s.gatherByModel(ctx, store) },
	)
	return store
}

func (s *storeSeen) gatherByModel(ctx context.Context, store *fga.Store) {
	s.model = answerOf(store.Refresh(ctx))
	if s.model.err != nil {
		return
	}
	question := anyQuestion(s.model.value)
	together(
		func() { s.write = store.CheckIdempotent(ctx) },
		func() { _, s.check = store.Check(ctx, question) },
		func() {
			objectType := tuple.Type(question.Object)
			_, s.list = store.List(ctx, question.User, question.Relation, objectType)
		},
	)
}

// anyQuestion is one that the model can answer at once, if it has any relation.
func anyQuestion(m *model.Model) tuple.Key {
	objectType, relation := nobody, nobody
	for _, part := range slices.Sorted(maps.Keys(m.Definitions())) {
		name, _ := tuple.SplitUser(part)
		if writable := m.Writable(name); len(writable) > 0 {
			objectType, relation = name, writable[0]
			break
		}
	}
	object := objectType + ":" + nobody
	return tuple.Key{User: object, Relation: relation, Object: object}
}
