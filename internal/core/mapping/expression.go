package mapping

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/ext"
	"go.yaml.in/yaml/v3"

	"github.com/tuplesync/tuplesync/events"
)

// The variables of an expression.
const (
	varBody    = "body"
	varHeaders = "headers"
	varSubject = "subject"
	varItem    = "item"
)

// environment pins each extension's version, since a later one may add a function that costs more
// than the size of its arguments. See rewrite.go.
var environment = sync.OnceValues(func() (*cel.Env, error) {
	options := []cel.EnvOption{
		cel.Variable(varBody, cel.DynType),
		cel.Variable(varHeaders, cel.MapType(cel.StringType, cel.StringType)),
		cel.Variable(varSubject, cel.StringType),
		cel.Variable(varItem, cel.DynType),
		cel.OptionalTypes(cel.OptionalTypesVersion(2)),
		cel.CrossTypeNumericComparisons(true),
		cel.ASTValidators(cel.ValidateDurationLiterals(), cel.ValidateTimestampLiterals()),
		ext.Strings(ext.StringsVersion(5)),
		ext.Lists(ext.ListsVersion(2), ext.ListsMaxRangeSize(events.MaxListItems)),
		ext.Regex(ext.RegexVersion(0)),
		ext.Encoders(ext.EncodersVersion(0)),
		ext.Bindings(ext.BindingsVersion(0)),
		ext.TwoVarComprehensions(ext.TwoVarComprehensionsVersion(0)),
	}
	return cel.NewEnv(append(options, functions()...)...)
})

// expression is one that is compiled, at its place in the file.
type expression struct {
	*program
	field string
	line  int
}

// program is what is the same wherever an expression stands.
type program struct {
	cel.Program
	text   string
	result *cel.Type
	// cost is that of one evaluation, without the part that depends on the message.
	cost      int
	variables []string
}

// reads is false for nil.
func (x *expression) reads(variable string) bool {
	return x != nil && slices.Contains(x.variables, variable)
}

// isConstant is false for nil.
func (x *expression) isConstant() bool { return x != nil && len(x.variables) == 0 }

// use is what an expression's place asks of it.
type use struct {
	kinds []kind
	// joinsIDs holds x in "type:" + x to the rule for a value inside a longer string.
	joinsIDs bool
}

var (
	useCondition = use{kinds: []kind{kindFlag}}
	useItems     = use{kinds: []kind{kindList}, joinsIDs: true}
	useID        = use{kinds: []kind{kindText, kindNumber}}
	useTime      = use{kinds: []kind{kindTime, kindText}}
)

// source is all that a compilation depends on, so that an alias is compiled once.
type source struct {
	text              string
	hasItem, joinsIDs bool
}

// compilation has a program or mistakes.
type compilation struct {
	program  *program
	mistakes []mistake
}

// mistake is at an offset in an expression, in characters.
type mistake struct {
	offset int32
	says   string
}

// bareExpression reads a value that is CEL from end to end. It is nil if absent, or a mistake.
func (r *reader) bareExpression(node *yaml.Node, field string, wanted use) *expression {
	text := r.text(node, field)
	if text == "" {
		return nil
	}
	if strings.HasPrefix(text, "${") {
		r.fail(node, "%s is an expression already: write it with no ${ and }, "+
			"and join text with +", field)
		return nil
	}
	return r.expression(node, span{text: text}, field, wanted, false)
}

// expression compiles a span of a scalar. It is nil for a mistake.
func (r *reader) expression(
	node *yaml.Node, s span, field string, wanted use, hasItem bool,
) *expression {
	key := source{text: s.text, hasItem: hasItem, joinsIDs: wanted.joinsIDs}
	c, isCompiled := r.compiled[key]
	if !isCompiled {
		c = compile(key)
		r.compiled[key] = c
	}
	for _, m := range c.mistakes {
		chars := []rune(strings.TrimSpace(s.text))
		before := string(chars[:max(0, min(int(m.offset), len(chars)-1))])
		indent := len(s.text) - len(strings.TrimLeft(s.text, " \t\n"))
		r.fail(r.within(node, s.offset+indent+len(before)), "%s: %s", field, m.says)
	}
	if c.program == nil {
		return nil
	}
	gives := kindOf(c.program.result)
	if gives != kindAny && wanted.kinds[0] != kindAny && !slices.Contains(wanted.kinds, gives) {
		r.fail(r.within(node, s.offset), "%s must be %s, and `%s` is %s",
			field, wanted.kinds[0], c.program.text, gives)
		return nil
	}
	return &expression{program: c.program, field: field, line: node.Line}
}

func compile(s source) compilation {
	text := strings.TrimSpace(s.text)
	if text == "" {
		return failed("the expression is empty: write one such as ${body.id}")
	}
	env, err := environment()
	if err != nil {
		return failed(err.Error())
	}
	checked, issues := env.Compile(text)
	if issues.Err() != nil {
		return compilation{mistakes: mistakesOf(text, issues)}
	}
	w := newRewriter(checked.NativeRep(), s)
	rewritten := w.rewrite()
	if len(w.mistakes) > 0 {
		return compilation{mistakes: w.mistakes}
	}
	planned, err := env.PlanProgram(rewritten,
		cel.CustomDecoratorV2(w.decorate), cel.EvalOptions(cel.OptOptimize))
	if err != nil {
		return failed(err.Error())
	}
	return compilation{program: &program{
		Program:   planned,
		text:      clip(strings.Join(strings.Fields(text), " "), maxQuotedBytes),
		result:    checked.OutputType(),
		cost:      costOf(checked.NativeRep().Expr()),
		variables: w.variables,
	}}
}

func failed(says string) compilation { return compilation{mistakes: []mistake{{says: says}}} }

func mistakesOf(text string, issues *cel.Issues) (mistakes []mistake) {
	lines := ast.NewSourceInfo(common.NewTextSource(text))
	for _, e := range issues.Errors() {
		says := strings.Replace(e.Message, " (in container '')", "", 1)
		isSyntax := strings.HasPrefix(says, "Syntax error")
		if isSyntax {
			says, _, _ = strings.Cut(says, " expecting {")
		}
		if strings.HasPrefix(says, "undeclared reference") {
			says += ": the variables are body, headers, subject and item, and text needs quotes"
		}
		//nolint:gosec // The size of the file bounds both.
		offset := lines.ComputeOffset(int32(e.Location.Line()), int32(e.Location.Column()))
		mistakes = append(mistakes, mistake{offset: offset, says: says})
		if isSyntax {
			// Those that follow come of the parser's guess at what was meant.
			break
		}
	}
	return mistakes
}

// kindOf is kindAny where only a message can tell.
func kindOf(t *cel.Type) kind {
	switch t.Kind() {
	case types.DynKind, types.AnyKind, types.TypeParamKind, types.NullTypeKind:
		return kindAny
	case types.StringKind:
		return kindText
	case types.TimestampKind:
		return kindTime
	case types.BoolKind:
		return kindFlag
	case types.IntKind, types.UintKind, types.DoubleKind:
		return kindNumber
	case types.ListKind:
		return kindList
	case types.MapKind:
		return kindObject
	}
	if t.TypeName() == types.OptionalType.TypeName() {
		return kindOf(t.Parameters()[0])
	}
	return kind(fmt.Sprintf("of the type %v", t))
}
