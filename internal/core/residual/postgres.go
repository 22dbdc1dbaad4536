package residual

import (
	"slices"
	"strings"
)

// Postgres is a filter in two forms, either of which is enough.
type Postgres struct {
	// Predicate takes Parameters as $1, $2 and so on.
	Predicate  string  `json:"predicate"`
	Parameters []any   `json:"parameters"`
	Setting    Setting `json:"setting"`
}

// sqlWriter reads each column of the residual as jsonb. The columns' types and collations are not
// known here, and that way a comparison means the same on all of them, and none fails on a cast.
type sqlWriter struct{ parameters }

func (s selection) postgres() (Postgres, error) {
	var w sqlWriter
	terms := []string{quoted(s.fields.ID) + "::text = ANY($" + w.number(s.ids) + "::text[])"}
	if s.tenant != "" {
		terms = append(terms, quoted(s.fields.Tenant)+"::text = "+w.scalar(s.tenant))
	}
	sql := syntax{
		and: "AND", or: "OR", not: "NOT coalesce(%s, false)",
		always: "true", never: "false", test: w.test,
	}
	predicate := group("AND", append(terms, sql.conjuncts(s.residual)...)...)
	setting, err := s.setting()
	return Postgres{Predicate: predicate, Parameters: w.values, Setting: setting}, err
}

// quoted takes a name that has been checked.
func quoted(name string) string { return `"` + name + `"` }

func column(field string) string { return "to_jsonb(" + quoted(field) + ")" }

func columnText(field string) string { return "(" + column(field) + ` #>> '{}') COLLATE "C"` }

// jsonType is the name that Postgres has for a kind.
func jsonType(kind Kind) string {
	if kind == List {
		return "array"
	}
	return string(kind)
}

func columnIs(field string, kinds ...Kind) string {
	names := strings.Join(each(kinds, jsonType), "', '")
	if len(kinds) == 1 {
		return "jsonb_typeof(" + column(field) + ") = '" + names + "'"
	}
	return "jsonb_typeof(" + column(field) + ") IN ('" + names + "')"
}

var likeEscaper = strings.NewReplacer(`\`, `\\`, `%`, `\%`, `_`, `\_`)

func (w *sqlWriter) test(n Node) string {
	if n.Other != "" {
		return compareColumns(n)
	}
	field := column(n.Field)
	switch n.Op {
	case OpHas:
		return "jsonb_typeof(" + field + ") <> 'null'"
	case OpIs:
		return columnIs(n.Field, n.Value.([]Kind)...)
	case OpEq:
		return field + " = " + w.jsonb(n.Value)
	case OpIn:
		return field + " IN (" + itemsOf(w.jsonb(n.Value)) + ")"
	case OpLike:
		pattern := strings.Join(each(n.Value.([]string), likeEscaper.Replace), "%")
		matches := columnText(n.Field) + " LIKE " + w.scalar(pattern)
		return group("AND", columnIs(n.Field, String), matches)
	case OpContains, OpContainsAny, OpWithin:
		return testList(n.Op, field, w.jsonb(n.Value), columnIs(n.Field, List))
	}
	if KindOf(n.Value) == String {
		ordered := columnText(n.Field) + orderings[n.Op] + w.scalar(n.Value)
		return group("AND", columnIs(n.Field, String), ordered)
	}
	return group("AND", columnIs(n.Field, Number), field+orderings[n.Op]+w.jsonb(n.Value))
}

func compareColumns(n Node) string {
	field, other := column(n.Field), column(n.Other)
	both := func(kind Kind) string {
		return columnIs(n.Field, kind) + " AND " + columnIs(n.Other, kind)
	}
	isScalar := columnIs(n.Other, Boolean, Number, String)
	switch n.Op {
	case OpEq:
		return group("AND", isScalar, field+" = "+other)
	case OpContains:
		return testList(n.Op, field, other, columnIs(n.Field, List)+" AND "+isScalar)
	case OpContainsAny, OpWithin:
		return testList(n.Op, field, other, both(List))
	}
	return group("OR",
		group("AND", both(Number), field+orderings[n.Op]+other),
		group("AND", both(String), columnText(n.Field)+orderings[n.Op]+columnText(n.Other)))
}

func testList(op Op, list, other, guard string) string {
	switch op {
	case OpContains:
		return group("AND", guard, list+" @> jsonb_build_array("+other+")")
	case OpWithin:
		return group("AND", guard, list+" <@ "+other)
	}
	// Reading the items of a scalar fails, and only CASE fixes the order of evaluation.
	shared := "EXISTS (" + itemsOf(list) + " INTERSECT " + itemsOf(other) + ")"
	return "CASE WHEN " + guard + " THEN " + shared + " ELSE false END"
}

func itemsOf(list string) string { return "SELECT jsonb_array_elements(" + list + ")" }

var sqlTypes = map[Kind]string{Boolean: "::boolean", Number: "::numeric", String: "::text"}

func (w *sqlWriter) scalar(value any) string {
	if isHuge(value) {
		return "$" + w.number(digits(value)) + "::text::numeric"
	}
	return "$" + w.number(value) + sqlTypes[KindOf(value)]
}

// jsonb passes a list as one array for each kind of item, since a driver needs a single type.
func (w *sqlWriter) jsonb(value any) string {
	list, isList := value.([]any)
	if !isList {
		return "to_jsonb(" + w.scalar(value) + ")"
	}
	var arrays []string
	for _, kind := range []Kind{String, Number, Boolean} {
		items, cast := ofKind(list, kind), sqlTypes[kind]+"[]"
		if slices.ContainsFunc(items, isHuge) {
			items, cast = each(items, digits), "::text[]"+cast
		}
		if len(items) > 0 {
			arrays = append(arrays, "to_jsonb($"+w.number(items)+cast+")")
		}
	}
	if len(arrays) == 0 {
		return "jsonb_build_array()"
	}
	return group("||", arrays...)
}
