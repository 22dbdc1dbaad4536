package residual

import (
	"errors"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// PostgresSettingName is the setting that PostgresPolicy reads. It differs from a scope's, whose
// policy would read the ids and ignore the rest.
const PostgresSettingName = "tuplesync.visibility"

// Setting has the arguments of `SELECT set_config($1, $2, true)`, for the transaction that reads.
type Setting struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// PostgresPolicy is the USING expression of a row-level-security policy on a table, which is named
// without its schema. It enforces the tenant, the ids and the residual in the setting, and matches
// no row while that is unset.
func PostgresPolicy(table string, fields Fields) (string, error) {
	fields = fields.WithDefaults()
	if err := errors.Join(CheckField(table), fields.Check()); err != nil {
		return "false", err
	}
	// Each SELECT runs once for a query, and not once for a row.
	policy := `({id}::text IN (SELECT jsonb_array_elements_text({setting} -> 'ids'))` +
		` AND ((SELECT {setting} -> 'tenant' = 'null')` +
		` OR {tenant}::text = (SELECT {setting} ->> 'tenant'))` +
		` AND jsonb_path_exists(to_jsonb({table}.*),` +
		` (SELECT ({setting} ->> 'path')::jsonpath), (SELECT {setting} -> 'values')))`
	return strings.NewReplacer(
		"{id}", quoted(fields.ID),
		"{tenant}", quoted(fields.Tenant),
		"{table}", quoted(table),
		"{setting}", "NULLIF(current_setting('"+PostgresSettingName+"', true), '')::jsonb",
	).Replace(policy), nil
}

// setting has the residual as an SQL/JSON path, the one kind of expression that Postgres takes as
// data. So a table's policy stays the same whatever the attribute policy says.
func (s selection) setting() (Setting, error) {
	var w pathWriter
	path := syntax{
		and: "&&", or: "||", not: "!exists($ ? (%s))",
		always: "true == true", never: "true == false", test: w.test,
	}
	setting := map[string]any{
		"ids":    s.ids,
		"tenant": nil,
		"path":   "lax $ ? (" + path.write(s.residual) + ")",
	}
	setting["values"] = w.named("v")
	if s.tenant != "" {
		setting["tenant"] = s.tenant
	}
	value, err := json.Marshal(setting, json.Deterministic(true))
	return Setting{Name: PostgresSettingName, Value: string(value)}, err
}

// pathWriter writes in lax mode, where a list in a comparison stands for any of its items. So
// each test first makes sure of its field's kind.
type pathWriter struct{ parameters }

func member(field string) string { return "$." + quoted(field) }

func memberIs(field string, kinds ...Kind) string {
	return group("||", each(kinds, func(kind Kind) string {
		return member(field) + `.type() == "` + jsonType(kind) + `"`
	})...)
}

// operandKinds are the kinds that each test takes, on its left and on its right.
func operandKinds(op Op) (left, right []Kind) {
	scalars := []Kind{String, Number, Boolean}
	switch op {
	case OpEq, OpIn:
		return scalars, scalars
	case OpContains:
		return []Kind{List}, scalars
	case OpContainsAny, OpWithin:
		return []Kind{List}, []Kind{List}
	}
	return []Kind{String, Number}, []Kind{String, Number}
}

func (w *pathWriter) test(n Node) string {
	field := member(n.Field)
	switch n.Op {
	case OpHas:
		return field + `.type() != "null"`
	case OpIs:
		return memberIs(n.Field, n.Value.([]Kind)...)
	case OpLike:
		// like_regex takes no variable. The text has been checked, so quoting cannot fail.
		pattern, _ := jsontext.AppendQuote(nil, likePattern(n.Value.([]string)))
		matches := fmt.Sprintf(`%s like_regex %s flag "s"`, field, pattern)
		return group("&&", memberIs(n.Field, String), matches)
	}
	left, right := operandKinds(n.Op)
	terms := []string{memberIs(n.Field, left...)}
	other := member(n.Other)
	if n.Other == "" {
		other = "$v" + w.number(n.Value)
	} else {
		terms = append(terms, memberIs(n.Other, right...))
	}
	switch {
	case n.Op == OpWithin:
		stray := fmt.Sprintf("!(@ == %[1]s) || (@ == %[1]s) is unknown", other)
		terms = append(terms, "!exists("+field+" ? ("+stray+"))")
	case n.Op.Orders():
		terms = append(terms, field+orderings[n.Op]+other)
	default:
		terms = append(terms, field+" == "+other)
	}
	return group("&&", terms...)
}
