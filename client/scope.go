package client

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/internal/edge/cache"
)

// Scope is the ids that a subject may read. The zero value allows nothing. Its filters
// pass ids only as parameters, never in the text of a query.
type Scope struct {
	// All is set for an administrator, who is not filtered.
	All bool
	IDs []string
	// Conditional is set if the answer rests on a condition. A Cache does not keep such a Scope.
	Conditional bool
}

func (s Scope) cacheTerms() cache.Terms { return cache.Terms{Private: s.Conditional} }

// PostgresSettingName is the setting that PostgresPolicy reads.
const PostgresSettingName = "tuplesync.scope"

var identifier = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*(\.[A-Za-z_][A-Za-z0-9_]*)?$`)

func checkIdentifier(name string) error {
	if !identifier.MatchString(name) {
		return fmt.Errorf(
			"%q cannot go into a query: use letters, digits and _, such as n or docs.datasource_id",
			name)
	}
	return nil
}

// ids is a copy, and never nil, which a driver would send as null.
func (s Scope) ids() []string { return append([]string{}, s.IDs...) }

// Cypher returns a predicate on some nodes' _datasource_id, and its parameters. For an
// edge, name both of its ends.
func (s Scope) Cypher(
	node string, more ...string,
) (predicate string, parameters map[string]any, err error) {
	var terms []string
	for _, name := range append([]string{node}, more...) {
		if err := checkIdentifier(name); err != nil {
			return "false", nil, err
		}
		terms = append(terms, name+"._datasource_id IN $allowed_ids")
	}
	if s.All {
		return "true", map[string]any{}, nil
	}
	predicate = strings.Join(terms, " AND ")
	if len(terms) > 1 {
		predicate = "(" + predicate + ")"
	}
	return predicate, map[string]any{"allowed_ids": s.ids()}, nil
}

// Vector returns a vector store's metadata filter on a field.
func (s Scope) Vector(field string) map[string]any {
	if s.All {
		return map[string]any{}
	}
	return map[string]any{field: map[string]any{"$in": s.ids()}}
}

// Postgres returns a predicate on a text column, and the argument for its placeholder
// $position. There is one argument whatever the scope, so that the others keep their places.
func (s Scope) Postgres(
	column string, position int,
) (predicate string, argument []string, err error) {
	if err := checkIdentifier(column); err != nil {
		return "false", nil, err
	}
	predicate = fmt.Sprintf("%s = ANY($%d::text[])", column, position)
	if s.All {
		predicate = "(true OR " + predicate + ")"
	}
	return predicate, s.ids(), nil
}

// PostgresSetting is the value for `SELECT set_config($1, $2, true)`, with
// PostgresSettingName, inside the transaction that reads.
func (s Scope) PostgresSetting() string {
	setting := map[string]any{"all": s.All, "ids": s.ids()}
	value, err := json.Marshal(setting, json.Deterministic(true))
	if err != nil {
		// An id that is not UTF-8 allows nothing.
		return ""
	}
	return string(value)
}

// PostgresPolicy is the USING expression of a row-level-security policy on a text column.
// It matches no row while the setting is unset.
func PostgresPolicy(column string) (string, error) {
	if err := checkIdentifier(column); err != nil {
		return "false", err
	}
	setting := "NULLIF(current_setting('" + PostgresSettingName + "', true), '')::jsonb"
	allowsAll := "(" + setting + " ->> 'all')::boolean"
	listed := column + " IN (SELECT jsonb_array_elements_text(" + setting + " -> 'ids'))"
	return "(" + allowsAll + " OR " + listed + ")", nil
}

// Header is the value of X-Caipe-Kb-Scope: * for all, or else the ids with commas between. Within
// an id, commas, %, spaces and bytes that are not printable ASCII are percent-encoded.
func (s Scope) Header() string {
	if s.All {
		return "*"
	}
	var header strings.Builder
	for i, id := range s.IDs {
		if i > 0 {
			header.WriteByte(',')
		}
		for _, b := range []byte(id) {
			unsafe := b == ',' || b == '%' || b <= ' ' || b > '~'
			// An id of * must not read as the scope of an administrator.
			if unsafe || id == "*" {
				fmt.Fprintf(&header, "%%%02X", b)
			} else {
				header.WriteByte(b)
			}
		}
	}
	return header.String()
}
