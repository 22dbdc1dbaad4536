package residual

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Fields names the fields that hold a row's id and its tenant. Those left empty are id and
// tenant_id.
type Fields struct{ ID, Tenant string }

// WithDefaults fills in the names that are empty.
func (f Fields) WithDefaults() Fields {
	return Fields{ID: cmp.Or(f.ID, "id"), Tenant: cmp.Or(f.Tenant, "tenant_id")}
}

// Check refuses a name that cannot go into a filter.
func (f Fields) Check() error {
	f = f.WithDefaults()
	return errors.Join(CheckField(f.ID), CheckField(f.Tenant))
}

// Filters select the rows that have the tenant and one of the ids, and that the residual allows.
type Filters struct {
	Cypher   Cypher         `json:"cypher"`
	Vector   map[string]any `json:"vector"`
	Postgres Postgres       `json:"postgres"`
	// Unsupported says why a filter cannot express the residual. That filter matches nothing.
	Unsupported map[string]string `json:"unsupported,omitempty"`
}

// selection is what every filter says.
type selection struct {
	fields   Fields
	tenant   string
	ids      []string
	residual Node
}

// NewFilters joins the three. With no tenant, rows of any tenant pass.
func NewFilters(fields Fields, tenant string, ids []string, residual Node) (Filters, error) {
	// The ids are never nil, which a driver would send as null.
	s := selection{fields.WithDefaults(), tenant, append([]string{}, ids...), residual}
	if err := s.check(); err != nil {
		return Filters{}, err
	}
	postgres, err := s.postgres()
	if err != nil {
		return Filters{}, err
	}
	filters := Filters{Cypher: s.cypher(), Postgres: postgres}
	filters.Vector, err = s.vector()
	if err != nil {
		filters.Unsupported = map[string]string{"vector": err.Error()}
	}
	return filters, nil
}

func (s selection) check() error {
	names := []string{s.fields.ID, s.fields.Tenant}
	texts := append([]string{s.tenant}, s.ids...)
	s.residual.walk(func(n Node) {
		names = append(names, n.fields()...)
		switch value := n.Value.(type) {
		case string:
			texts = append(texts, value)
		case []string:
			texts = append(texts, value...)
		case []any:
			texts = append(texts, each(ofKind(value, String), func(v any) string {
				return v.(string)
			})...)
		}
	})
	for _, name := range names {
		if err := CheckField(name); err != nil {
			return err
		}
	}
	for _, text := range texts {
		if strings.ContainsRune(text, 0) || !utf8.ValidString(text) {
			return &InputError{Reason: "a value that the filters need holds U+0000 or is not " +
				"UTF-8, and Postgres takes neither: remove it from the request or the policy"}
		}
	}
	return nil
}

func ofKind(values []any, kind Kind) []any {
	return slices.DeleteFunc(slices.Clone(values), func(v any) bool { return KindOf(v) != kind })
}

// MaxSafeInteger is the greatest integer that a float64 tells from its neighbours.
const MaxSafeInteger = 1<<53 - 1

// isHuge reports whether most readers of JSON would round a value.
func isHuge(value any) bool {
	integer, isInteger := value.(int64)
	return isInteger && (integer > MaxSafeInteger || integer < -MaxSafeInteger)
}

func digits(number any) any {
	if fraction, isFraction := number.(float64); isFraction {
		return strconv.FormatFloat(fraction, 'f', -1, 64)
	}
	return fmt.Sprint(number)
}

// parameters numbers the values of one filter from 1, and gives equal ones the same number.
type parameters struct {
	values  []any
	numbers map[string]int
}

func (p *parameters) number(value any) string {
	key := fmt.Sprintf("%T %#v", value, value)
	if p.numbers == nil {
		p.numbers = map[string]int{}
	}
	if p.numbers[key] == 0 {
		p.values = append(p.values, value)
		p.numbers[key] = len(p.values)
	}
	return strconv.Itoa(p.numbers[key])
}

// named returns the values by their numbers, after a prefix.
func (p *parameters) named(prefix string) map[string]any {
	named := map[string]any{}
	for i, value := range p.values {
		named[prefix+strconv.Itoa(i+1)] = value
	}
	return named
}

// syntax writes a tree in a language where a test may also be unknown. Under and and or, unknown
// selects the same rows as false, so only not must tell them apart.
type syntax struct {
	and, or string
	// not is a format that takes unknown for false.
	not           string
	always, never string
	test          func(Node) string
}

func (s syntax) write(n Node) string {
	switch {
	case n.IsTrue():
		return s.always
	case n.IsFalse():
		return s.never
	case n.Op == OpAnd:
		return group(s.and, each(n.Of, s.write)...)
	case n.Op == OpOr:
		return group(s.or, each(n.Of, s.write)...)
	case n.Op == OpNot:
		return fmt.Sprintf(s.not, s.write(n.Of[0]))
	}
	return s.test(n)
}

// conjuncts writes the terms that n adds to a conjunction.
func (s syntax) conjuncts(n Node) []string { return each(n.conjuncts(), s.write) }

func (n Node) conjuncts() []Node {
	switch n.Op {
	case OpTrue:
		return nil
	case OpAnd:
		return n.Of
	}
	return []Node{n}
}

func group(operator string, terms ...string) string {
	if len(terms) == 1 {
		return terms[0]
	}
	return "(" + strings.Join(terms, " "+operator+" ") + ")"
}

var orderings = map[Op]string{OpLt: " < ", OpLte: " <= ", OpGt: " > ", OpGte: " >= "}
