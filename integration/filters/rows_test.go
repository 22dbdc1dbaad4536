package filters

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
)

// row lacks a key where its column is NULL.
type row = map[string]any

const (
	tenant  = "ac'me"
	subject = "user:anne"
)

var (
	texts = []any{
		"", "EU", "eu", "EU ", "US", "a", "B", "ab", "a%", "%", "a_", "a*b", "a.b", `a\`, `a\b`,
		"a\nb", "ab\n", "it's", `"`, "é", "e\u0301", "😀", "\uff5e",
		"null", "2", "{a,b}", "$1", subject,
	}
	integers = []any{int64(-1), int64(0), int64(1), int64(2), int64(3)}
	huge     = []any{
		int64(2), int64(1 << 53), int64(1<<53 + 1), int64(math.MaxInt64), int64(-1<<53 - 1),
	}
	fractions = []any{-0.5, 0.1, 0.3, int64(1), 2.5}
	booleans  = []any{false, true}
	labels    = []any{"a", "B", "EU", "", "NULL", `x"y`, "a,b"}
	scalars   = slices.Concat(labels, integers, booleans)
)

type column struct {
	name, sqlType string
	values        []any
	isList        bool
}

// The names have a reserved word and a capital, and region sorts by language and not by code point.
var (
	textColumns = []column{
		{name: "region", sqlType: `text COLLATE "und-x-icu"`, values: texts},
		{name: "order", sqlType: "varchar(40)", values: texts},
		{name: "Owner", sqlType: "text", values: []any{subject, "user:bob", "EU", "a"}},
	}
	numberColumns = []column{
		{name: "level", sqlType: "integer", values: integers},
		{name: "floor", sqlType: "smallint", values: integers},
	}
	booleanColumns = []column{
		{name: "public", sqlType: "boolean", values: booleans},
		{name: "shared", sqlType: "boolean", values: booleans},
	}
	listColumns = []column{
		{name: "tags", sqlType: "text[]", values: labels, isList: true},
		{name: "value", sqlType: "text[]", values: labels[:3], isList: true},
	}
	serialColumn = column{name: "serial", sqlType: "bigint", values: huge}
	scoreColumn  = column{name: "score", sqlType: "numeric", values: fractions}
	ranksColumn  = column{name: "ranks", sqlType: "integer[]", values: integers, isList: true}
	// mixedColumn holds any kind of value, as a property in a graph may.
	mixedColumn = column{name: "mixed", sqlType: "jsonb", values: scalars}

	columns = slices.Concat(textColumns, numberColumns, booleanColumns, listColumns,
		[]column{serialColumn, scoreColumn, ranksColumn, mixedColumn})
)

type dice struct{ *rand.Rand }

func newDice(seed uint64) dice { return dice{rand.New(rand.NewPCG(seed, 0))} }

func pick[T any](d dice, items ...T) T { return items[d.IntN(len(items))] }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func (d dice) list(values []any) []any {
	list := []any{}
	for range d.IntN(4) {
		list = append(list, pick(d, values...))
	}
	return list
}

// rows has some of another tenant, some of none, and some that ids leaves out.
var rows, ids = drawRows()

func drawRows() (all []row, allowedIDs []string) {
	d := newDice(0)
	for i := range 120 {
		r := row{"id": fmt.Sprintf("d,%d", i), "tenant_id": tenant}
		for _, c := range columns {
			switch {
			case i == 0 || d.oneIn(4):
			case c.isList || c.name == mixedColumn.name && d.oneIn(4):
				r[c.name] = d.list(c.values)
			default:
				r[c.name] = pick(d, c.values...)
			}
		}
		switch i % 20 {
		case 17:
			r["tenant_id"] = "other"
		case 18:
			delete(r, "tenant_id")
		}
		if i%20 != 19 {
			allowedIDs = append(allowedIDs, r["id"].(string))
		}
		all = append(all, r)
	}
	return all, allowedIDs
}

// idsWhere lists the rows that pass a test, in the table's order.
func idsWhere(passes func(i int, r row) bool) []string {
	found := []string{}
	for i, r := range rows {
		if passes(i, r) {
			found = append(found, r["id"].(string))
		}
	}
	return found
}
