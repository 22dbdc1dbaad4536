package filters

import (
	"cmp"
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// This file reads a Cypher predicate as openCypher's specification and its compatibility kit do:
// null is unknown, values of different types are unequal and have no order, and a test of a string
// is null for what is no string. It panics on anything that Cypher would refuse.

// scope has the nodes, and the variable of a list predicate.
type scope map[string]any

type cypherExpression func(scope) any

type cypherParser struct {
	tokens     []string
	parameters map[string]any
}

var cypherToken = regexp.MustCompile("`[^`]+`|''|\\$?\\w+|<=|>=|=~|\\S")

func parseCypher(text string, parameters map[string]any) cypherExpression {
	p := cypherParser{tokens: cypherToken.FindAllString(text, -1), parameters: parameters}
	expression := p.or()
	if len(p.tokens) > 0 {
		panic(fmt.Sprintf("%q is left over in %s", p.tokens, text))
	}
	return expression
}

func (p *cypherParser) next() string {
	token := p.tokens[0]
	p.tokens = p.tokens[1:]
	return token
}

func (p *cypherParser) take(words string) bool {
	want := strings.Fields(words)
	if len(p.tokens) < len(want) || !slices.Equal(p.tokens[:len(want)], want) {
		return false
	}
	p.tokens = p.tokens[len(want):]
	return true
}

func (p *cypherParser) expect(words string) {
	if !p.take(words) {
		panic(fmt.Sprintf("expected %s before %q", words, p.tokens))
	}
}

func (p *cypherParser) then(words string) cypherExpression {
	expression := p.or()
	p.expect(words)
	return expression
}

// combine is OR where decisive is true, and AND where it is false.
func combine(decisive bool, values ...any) any {
	var result any = !decisive
	for _, value := range values {
		if value == nil {
			result = nil
		} else if value.(bool) == decisive {
			return decisive
		}
	}
	return result
}

func evaluateAll(expressions []cypherExpression, s scope) []any {
	values := []any{}
	for _, expression := range expressions {
		values = append(values, expression(s))
	}
	return values
}

func (p *cypherParser) several(separator string, part func() cypherExpression) []cypherExpression {
	parts := []cypherExpression{part()}
	for p.take(separator) {
		parts = append(parts, part())
	}
	return parts
}

func (p *cypherParser) junction(word string, part func() cypherExpression) cypherExpression {
	parts := p.several(word, part)
	if len(parts) == 1 {
		return parts[0]
	}
	return func(s scope) any { return combine(word == "OR", evaluateAll(parts, s)...) }
}

func (p *cypherParser) or() cypherExpression {
	return p.junction("OR", func() cypherExpression { return p.junction("AND", p.not) })
}

func (p *cypherParser) not() cypherExpression {
	if !p.take("NOT") {
		return p.comparison()
	}
	operand := p.not()
	return func(s scope) any {
		if value := operand(s); value != nil {
			return !value.(bool)
		}
		return nil
	}
}

var cypherOperators = map[string]func(left, right any) any{
	"=":           cypherEqual,
	"<":           cypherOrder(-1),
	"<=":          cypherOrder(-1, 0),
	">":           cypherOrder(1),
	">=":          cypherOrder(1, 0),
	"STARTS WITH": onStrings(strings.HasPrefix),
	"ENDS WITH":   onStrings(strings.HasSuffix),
	"CONTAINS":    onStrings(strings.Contains),
	"=~": onStrings(func(text, pattern string) bool {
		return regexp.MustCompile(`\A(?:` + pattern + `)\z`).MatchString(text)
	}),
	"IN": func(left, right any) any {
		var matches []any
		for _, item := range right.([]any) {
			matches = append(matches, cypherEqual(left, item))
		}
		return combine(true, matches...)
	},
}

func (p *cypherParser) comparison() cypherExpression {
	left := p.atom()
	if p.take("IS NOT NULL") {
		return func(s scope) any { return left(s) != nil }
	}
	for words, operator := range cypherOperators {
		if p.take(words) {
			right := p.atom()
			return func(s scope) any { return operator(left(s), right(s)) }
		}
	}
	return left
}

func constant(value any) cypherExpression { return func(scope) any { return value } }

func (p *cypherParser) atom() cypherExpression {
	token := p.next()
	switch token {
	case "(":
		return p.then(")")
	case "true", "false":
		return constant(token == "true")
	case "0":
		return constant(int64(0))
	case "''":
		return constant("")
	case "[":
		if p.take("]") {
			return constant([]any{})
		}
		items := p.several(",", p.or)
		p.expect("]")
		return func(s scope) any { return evaluateAll(items, s) }
	case "CASE":
		p.expect("WHEN")
		when, then, otherwise := p.then("THEN"), p.then("ELSE"), p.then("END")
		return func(s scope) any {
			if when(s) == true {
				return then(s)
			}
			return otherwise(s)
		}
	}
	if name, isParameter := strings.CutPrefix(token, "$"); isParameter {
		return constant(must(p.parameters, name))
	}
	if p.take("(") {
		return p.function(token)
	}
	if p.take(".") {
		property := strings.Trim(p.next(), "`")
		return func(s scope) any { return must(s, token).(row)[property] }
	}
	return func(s scope) any { return must(s, token) }
}

func must(values map[string]any, name string) any {
	value, found := values[name]
	if !found {
		panic(name + " is not defined")
	}
	return value
}

func (p *cypherParser) function(name string) cypherExpression {
	switch name {
	case "coalesce":
		first, second := p.then(","), p.then(")")
		return func(s scope) any { return cmp.Or(first(s), second(s)) }
	case "toInteger":
		integer, err := strconv.ParseInt(p.then(")")(nil).(string), 10, 64)
		if err != nil {
			panic(err)
		}
		return constant(integer)
	case "any", "all":
		variable := p.next()
		p.expect("IN")
		list, test := p.then("WHERE"), p.then(")")
		return func(s scope) any {
			var results []any
			for _, item := range list(s).([]any) {
				s[variable] = item
				results = append(results, test(s))
			}
			delete(s, variable)
			return combine(name == "any", results...)
		}
	}
	panic("unknown function " + name)
}

func onStrings(test func(a, b string) bool) func(left, right any) any {
	return func(left, right any) any {
		a, leftIsText := left.(string)
		b, rightIsText := right.(string)
		if !leftIsText || !rightIsText {
			return nil
		}
		return test(a, b)
	}
}

func cypherEqual(left, right any) any {
	if left == nil || right == nil {
		return nil
	}
	sign, ordered := cypherCompare(left, right)
	return ordered && sign == 0
}

func cypherOrder(signs ...int) func(left, right any) any {
	return func(left, right any) any {
		if sign, ordered := cypherCompare(left, right); ordered {
			return slices.Contains(signs, sign)
		}
		return nil
	}
}

func cypherCompare(left, right any) (sign int, ordered bool) {
	switch a := left.(type) {
	case string:
		b, same := right.(string)
		return slices.Compare([]rune(a), []rune(b)), same
	case bool:
		b, same := right.(bool)
		return strings.Compare(strconv.FormatBool(a), strconv.FormatBool(b)), same
	case []any:
		b, same := right.([]any)
		for i := range min(len(a), len(b)) {
			if sign, ordered := cypherCompare(a[i], b[i]); sign != 0 || !ordered {
				return sign, ordered
			}
		}
		return cmp.Compare(len(a), len(b)), same
	}
	if rational(left) == nil || rational(right) == nil {
		return 0, false
	}
	return rational(left).Cmp(rational(right)), true
}

func rational(value any) *big.Rat {
	switch number := value.(type) {
	case int64:
		return big.NewRat(number, 1)
	case float64:
		return new(big.Rat).SetFloat64(number)
	}
	return nil
}
