package filters

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// style says how far a random policy goes.
type style int

const (
	// plain says only what a vector store can say too.
	plain style = iota
	// typed says anything, and takes each field for what it holds.
	typed
	// wild also compares values of different kinds.
	wild
)

// author draws one policy, and the attributes that it reads.
type author struct {
	dice
	style      style
	attributes map[string]any
	literal    func(any) string
	principal  string
	// special are the columns that only this language can compare exactly.
	special []column
}

func newAuthor(seed uint64) author {
	return author{dice: newDice(seed), style: style(seed % 3), attributes: map[string]any{}}
}

func (a author) column(usual ...column) column {
	if a.style == wild && a.oneIn(3) {
		return pick(a.dice, slices.Concat(textColumns, numberColumns, booleanColumns, listColumns,
			a.special, []column{mixedColumn, mixedColumn, mixedColumn})...)
	}
	return pick(a.dice, usual...)
}

func (a author) scalarColumn() column {
	return a.column(slices.Concat(textColumns, numberColumns, booleanColumns)...)
}

func (a author) numberColumn() column {
	if a.style != plain && a.oneIn(3) {
		return a.special[0]
	}
	return a.column(numberColumns...)
}

func (a author) valuesOf(c column) []any {
	if a.style == wild && a.oneIn(4) {
		return scalars
	}
	return c.values
}

// known writes a value into the policy, or passes it as an attribute.
func (a author) known(value any) string {
	if !a.oneIn(3) {
		return a.literal(value)
	}
	name := fmt.Sprintf("a%d", len(a.attributes))
	a.attributes[name] = value
	if a.oneIn(8) {
		name += "_missing"
	}
	return a.principal + "." + name
}

func (a author) scalar(c column) string { return a.known(pick(a.dice, a.valuesOf(c)...)) }

func (a author) set(c column) string { return a.known(a.list(a.valuesOf(c))) }

// eitherWay puts the constant on the left half of the time.
func (a author) eitherWay(left, operator, right string) string {
	if a.oneIn(2) {
		left, right = right, left
	}
	return left + " " + operator + " " + right
}

func (a author) ordering() string { return pick(a.dice, "<", "<=", ">", ">=") }

func (a author) equality() string { return pick(a.dice, "==", "!=") }

func (a author) fragment() string {
	text := []rune(pick(a.dice, texts...).(string))
	from := a.IntN(len(text) + 1)
	return string(pick(a.dice, text, text[from:], text[:from]))
}

func jsonText(value any) string {
	text, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return string(text)
}

func cedarLiteral(value any) string {
	switch value := value.(type) {
	case string:
		return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`).Replace(value) + `"`
	case []any:
		var items []string
		for _, item := range value {
			items = append(items, cedarLiteral(item))
		}
		return "[" + strings.Join(items, ", ") + "]"
	}
	return fmt.Sprint(value)
}

type cedarAuthor struct{ author }

func drawCedar(seed uint64) example {
	a := cedarAuthor{newAuthor(seed)}
	a.literal, a.principal = cedarLiteral, "principal"
	a.special = []column{serialColumn, ranksColumn}
	var text strings.Builder
	for i := range 1 + a.IntN(3) {
		effect := pick(a.dice, "permit", "forbid")
		if i == 0 {
			effect = "permit"
		}
		fmt.Fprintf(&text, "%s (%s, %s, %s)", effect,
			pick(a.dice, "principal", "principal is user", `principal == user::"anne"`),
			pick(a.dice, "action", `action in [Action::"can_read", Action::"can_edit"]`),
			pick(a.dice, "resource", "resource is dataset"))
		for range pick(a.dice, 0, 1, 1, 1, 1, 2) {
			clause := pick(a.dice, "when", "when", "unless")
			fmt.Fprintf(&text, " %s { %s }", clause, a.expression(2))
		}
		text.WriteString(";\n")
	}
	return example{policy: text.String(), attributes: a.attributes, style: a.style}
}

func (a cedarAuthor) expression(depth int) string {
	if depth == 0 || a.oneIn(4) {
		return "(" + a.test() + ")"
	}
	next := func() string { return a.expression(depth - 1) }
	switch a.IntN(8) {
	case 0, 1:
		return "(" + next() + " && " + next() + ")"
	case 2, 3, 4:
		return "(" + next() + " || " + next() + ")"
	case 5:
		return "(if " + next() + " then " + next() + " else " + next() + ")"
	case 6:
		return "(" + next() + " " + a.equality() + " " + next() + ")"
	}
	return "(!" + next() + ")"
}

func (a cedarAuthor) test() string {
	field := func(c column) string { return "resource." + c.name }
	scalar, number, list := a.scalarColumn(), a.numberColumn(), a.column(listColumns...)
	choices := 12
	if a.style != plain {
		choices = 21
	}
	switch a.IntN(choices) {
	case 0:
		return "resource has " + pick(a.dice, scalar, list, number).name
	case 1, 2:
		return a.eitherWay(field(scalar), a.equality(), a.scalar(scalar))
	case 3, 4:
		return a.eitherWay(field(number), a.ordering(), a.scalar(number))
	case 5:
		return field(a.column(booleanColumns...))
	case 6:
		return a.set(scalar) + ".contains(" + field(scalar) + ")"
	case 7:
		return field(list) + ".contains(" + a.scalar(list) + ")"
	case 8:
		return field(list) + ".containsAny(" + a.known(append(a.list(labels), "a")) + ")"
	case 9:
		return pick(a.dice, "true", "false", "principal.nothing", "resource is corpus", "1 < 2",
			"resource.Owner == principal.id", `resource == dataset::"d,1"`, "context.n == 1",
			`resource != corpus::"d,1"`, `resource in [dataset::"d,2", dataset::"d,3"]`,
			`resource is dataset in dataset::"d,4"`, `[dataset::"d,5", 1].contains(resource)`)
	case 10:
		choice := fmt.Sprintf("(if %s then %s else %s)",
			a.expression(0), field(number), a.scalar(number))
		return a.eitherWay(choice, a.ordering(), a.scalar(number))
	case 11:
		return "resource has " + scalar.name + " && " + field(scalar) + " != " + a.scalar(scalar)
	case 12, 13:
		var parts []string
		for range 1 + a.IntN(3) {
			quoted := cedarLiteral(pick(a.dice, "", a.fragment()))
			parts = append(parts, strings.ReplaceAll(quoted[1:len(quoted)-1], "*", `\*`))
		}
		return field(a.column(textColumns...)) + ` like "` + strings.Join(parts, "*") + `"`
	case 14:
		other := pick(a.dice, field(a.column(listColumns...)), a.set(list))
		sides := pick(a.dice, []string{field(list), other}, []string{other, field(list)})
		return sides[0] + pick(a.dice, ".containsAll(", ".containsAny(") + sides[1] + ")"
	case 15:
		return pick(a.dice, field(list)+".isEmpty()", field(list)+".contains("+field(scalar)+")")
	case 16:
		return a.eitherWay(field(list), a.equality(), pick(a.dice, a.set(list), "resource.value"))
	case 17:
		return field(scalar) + " " + a.equality() + " " + field(a.scalarColumn())
	case 18:
		return field(number) + " " + a.ordering() + " " + field(a.numberColumn())
	case 19:
		return a.set(number) + ".contains(" + field(number) + ")"
	}
	return a.eitherWay(field(number), a.equality(), a.scalar(number))
}

type regoAuthor struct{ author }

func drawRego(seed uint64) example {
	a := regoAuthor{newAuthor(seed)}
	a.literal, a.principal = jsonText, "input.principal"
	a.special = []column{scoreColumn}
	text := pick(a.dice, "", "default allow := false\n")
	// A policy that reads a field into a variable is compiled once for each set of missing fields.
	binds := a.oneIn(5)
	for range pick(a.dice, 1, 2, 2) {
		var lines []string
		for i := range pick(a.dice, 1, 1, 2, 3) {
			lines = append(lines, a.line(i, binds))
		}
		text += "allow if {\n\t" + strings.Join(lines, ";\n\t") + "\n}\n"
	}
	return example{policy: text, attributes: a.attributes, style: a.style}
}

func (a regoAuthor) line(number int, binds bool) string {
	if binds && number == 0 {
		c := a.scalarColumn()
		value := a.literal(pick(a.dice, c.values...))
		field := "input.resource." + c.name
		return pick(a.dice,
			"v := "+field+"; not v == "+value,
			"s := {7, "+value+"}; not s["+field+"]",
			"not ["+field+"] == ["+value+"]",
			"not {\"k\": "+field+"} == {\"k\": "+value+"}")
	}
	if !binds || number == 1 {
		return pick(a.dice, "", "not ") + a.test()
	}
	return a.test()
}

func (a regoAuthor) test() string {
	field := func(c column) string { return "input.resource." + c.name }
	scalar, number, text := a.scalarColumn(), a.numberColumn(), a.column(textColumns...)
	choices := 7
	if a.style != plain {
		choices = 13
	}
	switch a.IntN(choices) {
	case 0, 1:
		return a.eitherWay(field(scalar), a.equality(), a.scalar(scalar))
	case 2, 3:
		return a.eitherWay(field(number), a.ordering(), a.scalar(number))
	case 4:
		return field(scalar) + " in " + a.known(append(a.list(a.valuesOf(scalar)),
			pick(a.dice, []any{}, []any{nil})...))
	case 5:
		return a.eitherWay(field(scalar), a.equality(), a.known(nil))
	case 6:
		return pick(a.dice, "input.resource.Owner == input.principal.id", "input.context.n == 1",
			`input.action == "can_edit"`, "input.resource.tenant_id == input.tenant")
	case 7, 8:
		function := pick(a.dice, "startswith", "endswith", "contains")
		return function + "(" + field(text) + ", " + a.known(a.fragment()) + ")"
	case 9:
		return a.eitherWay(field(text), a.ordering(), a.scalar(text))
	case 10:
		if a.style == wild {
			return a.eitherWay(field(scalar), a.ordering(), pick(a.dice, "null", a.scalar(scalar)))
		}
		return a.eitherWay(field(number), a.equality(), a.scalar(number))
	}
	// The right side is never a list, since two lists are the one pair that a filter leaves out.
	other := pick(a.dice, slices.Concat(textColumns, numberColumns, booleanColumns)...)
	if other.name == scalar.name {
		other = scoreColumn
	}
	return a.eitherWay(field(scalar), pick(a.dice, a.equality(), a.ordering()), field(other))
}
