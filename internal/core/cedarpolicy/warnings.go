package cedarpolicy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/x/exp/ast"
)

func (p policy) warnings() (warnings []string) {
	unguarded := unguardedReads(p.condition, nil)
	if p.forbid && p.redact == nil && len(unguarded) > 0 {
		slices.Sort(unguarded)
		warnings = append(warnings, fmt.Sprintf(
			"the forbid %s reads %s with no `has` guard, and Cedar skips it where that is missing "+
				"or NULL: test with `has` first, and say what a missing value means",
			p.name, strings.Join(slices.Compact(unguarded), ", ")))
	}
	if asksForParents(p.condition, "principal") {
		warnings = append(warnings, fmt.Sprintf(
			"the policy %s asks what the principal is in, and it is in nothing but itself: "+
				"pass its groups as an attribute, and test them with `contains`", p.name))
	}
	if asksForParents(p.condition, "resource") {
		warnings = append(warnings, fmt.Sprintf(
			"the policy %s asks what the resource is in, and is refused for each request that "+
				"reaches that test with another type than it names: use == or a field", p.name))
	}
	return warnings
}

func asksForParents(condition ast.IsNode, variable string) (asks bool) {
	inspect(condition, func(n ast.IsNode) {
		switch n := n.(type) {
		case ast.NodeTypeIn:
			asks = asks || pathOf(n.Left) == variable
		case ast.NodeTypeIsIn:
			asks = asks || pathOf(n.Left) == variable
		}
	})
	return asks
}

// pathOf is "" for what is not a variable or an attribute of one.
func pathOf(n ast.IsNode) string {
	switch n := n.(type) {
	case ast.NodeTypeVariable:
		return string(n.Name)
	case ast.NodeTypeAccess:
		if parent := pathOf(n.Arg); parent != "" {
			return parent + "." + string(n.Value)
		}
	}
	return ""
}

// unguardedReads lists the attributes that n reads where no `has` has vouched for them.
func unguardedReads(n ast.IsNode, guarded []string) (reads []string) {
	read := func(next ast.IsNode, vouched ...string) {
		reads = append(reads, unguardedReads(next, slices.Concat(guarded, vouched))...)
	}
	ast.Inspect(ast.NewNode(n), func(n ast.IsNode) bool {
		switch n := n.(type) {
		case ast.NodeTypeAnd:
			read(n.Left)
			read(n.Right, vouchedFor(n.Left, true)...)
		case ast.NodeTypeOr:
			read(n.Left)
			read(n.Right, vouchedFor(n.Left, false)...)
		case ast.NodeTypeIfThenElse:
			read(n.If)
			read(n.Then, vouchedFor(n.If, true)...)
			read(n.Else, vouchedFor(n.If, false)...)
		default:
			path := pathOf(n)
			if strings.Contains(path, ".") && path != "principal.id" &&
				!slices.Contains(guarded, path) {
				reads = append(reads, path)
			}
			return true
		}
		return false
	})
	return reads
}

// vouchedFor lists the attributes that exist wherever n has this outcome.
func vouchedFor(n ast.IsNode, outcome bool) []string {
	switch n := n.(type) {
	case ast.NodeTypeHas:
		if outcome {
			return []string{pathOf(n.Arg) + "." + string(n.Value)}
		}
	case ast.NodeTypeNot:
		return vouchedFor(n.Arg, !outcome)
	case ast.NodeTypeAnd:
		if outcome {
			return append(vouchedFor(n.Left, true), vouchedFor(n.Right, true)...)
		}
	case ast.NodeTypeOr:
		if !outcome {
			return append(vouchedFor(n.Left, false), vouchedFor(n.Right, false)...)
		}
	}
	return nil
}
