package cedarpolicy

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/tuplesync/tuplesync/internal/core/residual"
)

var (
	errComputed = errors.New("it computes with the resource, or puts it in a set, a record, a " +
		"tag or an extension's function, and a filter can only compare a field as it is stored: " +
		"compute on the other side, or store the result in a field")
	errNested = errors.New("it reads inside a field of the resource, and a filter reads only " +
		"whole fields: store that value in a field of its own")
	errForeign = errors.New("it takes a field of the resource for an entity, a record or an " +
		"extension's value, and a field holds a string, an integer, a boolean or a set of " +
		"those: compare it with one of them, such as principal.id")
	errParents = errors.New("it asks what the resource is in, and rows have no parents here: " +
		"test a field, or leave that to the relationships")
	errTooLarge = fmt.Errorf("it leaves more than %d tests for each row: "+
		"nest its conditions less deeply, or test against a set", residual.MaxSize)
)

func isVariable(n ast.IsNode, name types.String) bool {
	variable, is := n.(ast.NodeTypeVariable)
	return is && variable.Name == name
}

func readsResource(n ast.IsNode) (reads bool) {
	ast.Inspect(ast.NewNode(n), func(n ast.IsNode) bool {
		reads = reads || isVariable(n, "resource")
		return !reads
	})
	return reads
}

// mayBe reports whether n, or a branch that it can take, is of some form.
func mayBe(n ast.IsNode, form func(ast.IsNode) bool) bool {
	if choice, is := n.(ast.NodeTypeIfThenElse); is {
		return mayBe(choice.Then, form) || mayBe(choice.Else, form)
	}
	return form(n)
}

func isResource(n ast.IsNode) bool { return isVariable(n, "resource") }

func isField(n ast.IsNode) bool {
	access, is := n.(ast.NodeTypeAccess)
	return is && mayBe(access.Arg, isResource)
}

// isForeign reports whether n is plainly something that no field holds.
func isForeign(n ast.IsNode) bool {
	switch n := n.(type) {
	case ast.NodeTypeVariable, ast.NodeTypeRecord:
		return true
	case ast.NodeValue:
		_, fits := plain(n.Value)
		return !fits
	case ast.NodeTypeSet:
		return slices.ContainsFunc(n.Elements, isForeign)
	case ast.NodeTypeExtensionCall:
		return slices.Contains([]types.Path{
			"ip", "decimal", "datetime", "duration", "offset", "durationSince", "toDate", "toTime",
		}, n.Name)
	}
	return false
}

// vet refuses what cannot be translated whatever the request.
func vet(condition ast.IsNode) (err error) {
	inspect(condition, func(n ast.IsNode) {
		if err == nil && readsResource(n) {
			err = vetNode(n)
		}
	})
	return err
}

func vetNode(n ast.IsNode) error {
	if _, operands, is := comparison(n); is {
		left, right := operands.Left, operands.Right
		return refuseIf(errForeign, mayBe(left, isField) && mayBe(right, isForeign) ||
			mayBe(right, isField) && mayBe(left, isForeign))
	}
	switch n := n.(type) {
	case ast.NodeTypeAccess:
		return cmp.Or(refuseIf(errNested, mayBe(n.Arg, isField)), vetName(n.StrOpNode))
	case ast.NodeTypeHas:
		return cmp.Or(refuseIf(errNested, mayBe(n.Arg, isField)), vetName(n.StrOpNode))
	case ast.NodeTypeIs:
		return refuseIf(errForeign, mayBe(n.Left, isField))
	case ast.NodeTypeIn:
		return refuseIf(errForeign, mayBe(n.Left, isField) || mayBe(n.Right, isField))
	case ast.NodeTypeIsIn:
		target, _ := n.Entity.(ast.NodeValue)
		parent, isEntity := target.Value.(types.EntityUID)
		return cmp.Or(
			refuseIf(errForeign, mayBe(n.Left, isField) || mayBe(n.Entity, isField)),
			refuseIf(errParents, isResource(n.Left) && isEntity && parent.Type != n.EntityType))
	case ast.NodeTypeVariable, ast.NodeTypeAnd, ast.NodeTypeOr, ast.NodeTypeNot,
		ast.NodeTypeIfThenElse, ast.NodeTypeLike, ast.NodeTypeIsEmpty:
		return nil
	}
	return errComputed
}

func vetName(n ast.StrOpNode) error {
	if !mayBe(n.Arg, isResource) {
		return nil
	}
	return residual.CheckField(string(n.Value))
}

func refuseIf(err error, refused bool) error {
	if refused {
		return err
	}
	return nil
}
