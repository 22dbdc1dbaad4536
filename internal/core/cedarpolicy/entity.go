package cedarpolicy

import (
	"slices"
	"strconv"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/tuplesync/tuplesync/internal/core/residual"
)

// The resource is an entity of the type that was asked for, with the row's id and no parents.

func (e *evaluation) has(t term, name types.String) verdict {
	switch {
	case t.isResource():
		return whereValid(residual.Constant(true), residual.Has(string(name)))
	case t.field != "":
		return e.refuse(errNested)
	}
	return e.evaluatedTest(ast.Value(t.value).Has(name))
}

func (e *evaluation) is(t term, kind types.EntityType) verdict {
	switch {
	case t.isResource():
		return known(kind == e.resourceType)
	case t.field != "":
		return e.refuse(errForeign)
	}
	return e.evaluatedTest(ast.Value(t.value).Is(kind))
}

func (e *evaluation) in(a, b term) verdict {
	switch {
	case a.field != "" || b.field != "":
		return e.refuse(errForeign)
	case a.isResource() && b.isResource():
		return known(true)
	case b.isResource():
		if _, isEntity := a.value.(types.EntityUID); !isEntity {
			return verdict{}
		}
		return e.resourceAmong(a.value)
	case !a.isResource():
		return e.evaluatedTest(ast.Value(a.value).In(ast.Value(b.value)))
	}
	targets := []types.Value{b.value}
	if set, isSet := b.value.(types.Set); isSet {
		targets = slices.Collect(set.All())
	}
	for _, target := range targets {
		entity, isEntity := target.(types.EntityUID)
		if !isEntity {
			return verdict{}
		}
		// Taking this for false would quietly switch off a forbid on a whole folder.
		if entity.Type != e.resourceType {
			return e.refuse(errParents)
		}
	}
	return e.resourceAmong(targets...)
}

func (e *evaluation) compareResource(op residual.Op, a, b term) verdict {
	set, isSet := a.value.(types.Set)
	switch {
	case a.field != "" || b.field != "":
		return e.refuse(errForeign)
	case op == residual.OpContains && isSet:
		return e.resourceAmong(slices.Collect(set.All())...)
	case op != residual.OpEq:
		return verdict{}
	case a.isResource() && b.isResource():
		return known(true)
	}
	return e.resourceAmong(a.value, b.value)
}

func (e *evaluation) resourceAmong(values ...types.Value) verdict {
	var names []string
	for _, value := range values {
		if entity, is := value.(types.EntityUID); is && entity.Type == e.resourceType {
			names = append(names, string(entity.ID))
		}
	}
	slices.Sort(names)
	ids := []any{}
	for _, name := range names {
		ids = append(ids, name)
		// The column of ids may hold integers.
		number, err := strconv.ParseInt(name, 10, 64)
		if err == nil && strconv.FormatInt(number, 10) == name {
			ids = append(ids, number)
		}
	}
	return whereValid(residual.Constant(true), residual.Test(residual.OpIn, e.idField, ids))
}
