package resync

import (
	"context"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

func datasourceID(object string) string { return strings.TrimPrefix(object, fact.DatasourcePrefix) }

// datasourceOf returns the id of the datasource that a fact is about, or about a part of.
func datasourceOf(v projection.View, f fact.Fact) (id string, found bool) {
	if strings.HasPrefix(f.Object, fact.DatasourcePrefix) {
		return datasourceID(f.Object), true
	}
	return v.Rules.Datasource.ID(f.Object)
}

// factsOf returns all that is about a datasource or one of its objects.
func factsOf(v projection.View, id string) []fact.Fact {
	facts := slices.Collect(v.Facts.About(fact.Datasource(id)))
	for _, object := range v.Objects(fact.Datasource(id)) {
		facts = slices.AppendSeq(facts, v.Facts.About(object))
	}
	return facts
}

func markOf(v projection.View, kind fact.Kind, id string) (fact.Fact, bool) {
	return v.Facts.Get(fact.Key{Kind: kind, Object: fact.Datasource(id)})
}

// exists reports whether an event has created or named a datasource, and it is not deleted.
func exists(v projection.View, id string) bool {
	creation, created := markOf(v, fact.Created, id)
	if deletion, deleted := markOf(v, fact.Deleted, id); deleted {
		return created && creation.Time > deletion.Time
	}
	_, named := markOf(v, fact.Named, id)
	return created || named
}

// deletions deletes each lost datasource, so that its link goes too. It leaves one that another
// origin or a foreign tuple names, since a deletion would end those.
func (r Resync) deletions(
	ctx context.Context, truth *Truth,
) (said []events.Data, stated []fact.Fact, err error) {
	var lost []string
	r.Ledger.Read(func(v projection.View) {
		for _, object := range v.Facts.Objects() {
			id, isDatasource := strings.CutPrefix(object, fact.DatasourcePrefix)
			if isDatasource && exists(v, id) && truth.reach.lost(v, id) && !r.othersName(v, id) {
				lost = append(lost, id)
			}
		}
	})
	slices.Sort(lost)
	for _, id := range lost {
		deletion := events.DatasourceDeleted{DatasourceID: id}
		facts, err := r.vet(deletion)
		if err != nil {
			return nil, nil, err
		}
		keys, err := r.search(r.after(facts)).Tuples(ctx, facts)
		if err != nil {
			return nil, nil, err
		}
		if !r.anyForeign(keys) {
			said = append(said, deletion)
			stated = append(stated, facts...)
		}
	}
	return said, stated, nil
}

// othersName reports whether a standing fact that is not the database's to end names a datasource.
func (r Resync) othersName(v projection.View, id string) bool {
	named := slices.DeleteFunc(factsOf(v, id), r.speaksFor)
	for _, object := range v.Objects(fact.Datasource(id)) {
		named = slices.AppendSeq(named, v.Facts.Naming(object))
	}
	return slices.ContainsFunc(named, func(f fact.Fact) bool { return stands(v, f) })
}

func (r Resync) anyForeign(keys []tuple.Key) (found bool) {
	r.Ledger.Read(func(v projection.View) {
		found = slices.ContainsFunc(keys, func(key tuple.Key) bool { return !v.Judge(key).Spoken })
	})
	return found
}
