// Package cedarpolicy evaluates Cedar policies with the resource unknown, and leaves a residual.
package cedarpolicy

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/cedar-policy/cedar-go"
	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"
	"github.com/cedar-policy/cedar-go/x/exp/eval"

	"github.com/tuplesync/tuplesync/internal/core/residual"
)

// redactAction is the action of a forbid that withholds fields. With an action of its own it hides
// no row, here or in any other Cedar.
var redactAction = types.NewEntityUID("Action", "redact")

// Policies are the policies of one file. They are safe for concurrent use.
type Policies struct {
	policies []policy
	file     string
	idField  string
	// read has every attribute's name that a policy reads.
	read map[types.String]bool
	// Warnings name the policies that may do less than their authors think.
	Warnings []string
}

type policy struct {
	name   string
	forbid bool
	// condition joins the scope and every when and unless.
	condition ast.IsNode
	redact    []string
}

// Parse reads a file's text, and refuses each policy that no request could translate. idField is
// the field that holds the id of the resource.
func Parse(file string, text []byte, idField string) (*Policies, error) {
	list, err := cedar.NewPolicyListFromBytes(file, text)
	if err != nil {
		return nil, fmt.Errorf("%s is not Cedar: %w", file, err)
	}
	set := &Policies{file: file, idField: idField, read: map[types.String]bool{}}
	for _, parsed := range list {
		if err := set.add(parsed); err != nil {
			return nil, &residual.PolicyError{Policy: nameOf(parsed), Reason: err.Error()}
		}
	}
	if !slices.ContainsFunc(set.policies, func(p policy) bool { return !p.forbid }) {
		set.Warnings = append(set.Warnings, file+" has no permit, so nothing is visible to anyone")
	}
	return set, nil
}

func nameOf(parsed *cedar.Policy) string {
	place := fmt.Sprintf("at %s:%d", parsed.Position().Filename, parsed.Position().Line)
	if id, named := parsed.Annotations()["id"]; named {
		return fmt.Sprintf("%q %s", string(id), place)
	}
	return place
}

func (s *Policies) add(parsed *cedar.Policy) error {
	tree := (*ast.Policy)(parsed.AST())
	p := policy{
		name:      nameOf(parsed),
		forbid:    parsed.Effect() == cedar.Forbid,
		condition: eval.PolicyToNode(tree).AsIsNode(),
	}
	var err error
	p.redact, err = redactions(parsed, tree)
	if err != nil {
		return err
	}
	if err := vet(p.condition); err != nil {
		return err
	}
	inspect(p.condition, func(n ast.IsNode) {
		switch n := n.(type) {
		case ast.NodeTypeAccess:
			s.read[n.Value] = true
		case ast.NodeTypeHas:
			s.read[n.Value] = true
		}
	})
	s.policies = append(s.policies, p)
	s.Warnings = append(s.Warnings, p.warnings()...)
	return nil
}

func redactions(parsed *cedar.Policy, tree *ast.Policy) ([]string, error) {
	text, annotated := parsed.Annotations()["redact"]
	scope, _ := tree.Action.(ast.ScopeTypeEq)
	ownAction := parsed.Effect() == cedar.Forbid && scope.Entity == redactAction
	if !annotated && !ownAction {
		return nil, nil
	}
	fields := strings.FieldsFunc(string(text), func(r rune) bool {
		return r == ',' || unicode.IsSpace(r)
	})
	if len(fields) == 0 || !ownAction {
		return nil, fmt.Errorf(`to withhold fields, write @redact("salary, notes") before `+
			`forbid (principal, action == %s, resource)`, redactAction)
	}
	for _, field := range fields {
		if err := residual.CheckField(field); err != nil {
			return nil, err
		}
	}
	return fields, nil
}

// Decide returns the rows that some permit allows and no forbid denies. As in Cedar, a policy does
// neither for a row on which it fails.
func (s *Policies) Decide(request residual.Request) (residual.Decision, error) {
	env, err := s.environment(request)
	if err != nil {
		return residual.Decision{}, err
	}
	var permits, limits []residual.Node
	redact := []string{}
	for _, p := range s.policies {
		e := evaluation{env: env, resourceType: types.EntityType(request.Type), idField: s.idField}
		if p.redact != nil {
			e.env.Action = redactAction
		}
		v := e.verdictOf(p.condition)
		switch {
		case e.err != nil:
			return residual.Decision{}, &residual.PolicyError{Policy: p.name, Reason: e.err.Error()}
		case p.redact != nil:
			// A redaction that fails for every row withholds, where Cedar would skip it.
			if !v.yes.IsFalse() || v.no.IsFalse() || !e.doubt.IsFalse() {
				redact = append(redact, p.redact...)
			}
		case p.forbid:
			limits = append(limits, residual.Not(v.yes), residual.Not(e.doubt))
		default:
			permits = append(permits, residual.And(v.yes, residual.Not(e.doubt)))
		}
	}
	allowed := residual.And(residual.Or(permits...), residual.And(limits...))
	allowed = residual.Compact(residual.Simplify(allowed))
	if allowed.Size() > residual.MaxSize {
		refusal := &residual.PolicyError{Policy: "file " + s.file, Reason: errTooLarge.Error()}
		return residual.Decision{}, refusal
	}
	slices.Sort(redact)
	return residual.Decision{Residual: allowed, Redact: slices.Compact(redact)}, nil
}

func inspect(n ast.IsNode, visit func(ast.IsNode)) {
	ast.Inspect(ast.NewNode(n), func(n ast.IsNode) bool {
		visit(n)
		return true
	})
}
