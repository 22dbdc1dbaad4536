package opa

import (
	"slices"
)

// OPA describes compiled Rego as JSON. These are the parts of it that are read here.

// term is a value, a variable or a reference: {"type": "var", "value": "x"}.
type term map[string]any

func asTerms(value any) (terms []term) {
	items, _ := value.([]any)
	for _, item := range items {
		object, _ := item.(map[string]any)
		terms = append(terms, object)
	}
	return terms
}

// text is the value of a term of this type, and otherwise "".
func (t term) text(kind string) string {
	text, _ := t["value"].(string)
	if t["type"] != kind {
		return ""
	}
	return text
}

// names has a reference's variable, and its keys up to the first that is no fixed string.
func names(ref []term) (known path) {
	for i, part := range ref {
		name := part.text("string")
		if i == 0 {
			name = part.text("var")
		}
		if name == "" {
			break
		}
		known = append(known, name)
	}
	return known
}

// overlaps reports whether one path leads into the other.
func (p path) overlaps(other path) bool {
	shared := min(len(p), len(other))
	return slices.Equal(p[:shared], other[:shared])
}

// expression is one line of a rule's body.
type expression map[string]any

// call returns nothing for an expression that is a lone term.
func (e expression) call() (operator path, operands []term) {
	terms := asTerms(e["terms"])
	if len(terms) == 0 {
		return nil, nil
	}
	return names(asTerms(terms[0]["value"])), terms[1:]
}

// visitObjects calls visit for every JSON object in a tree.
func visitObjects(tree any, visit func(map[string]any)) {
	switch tree := tree.(type) {
	case []any:
		for _, item := range tree {
			visitObjects(item, visit)
		}
	case map[string]any:
		visit(tree)
		for _, member := range tree {
			visitObjects(member, visit)
		}
	}
}

type module struct {
	Raw string `json:"raw"`
	AST struct {
		Package struct {
			Path []term `json:"path"`
		} `json:"package"`
		Rules []map[string]any `json:"rules"`
	} `json:"ast"`
}

func (m module) path() path {
	full := names(m.AST.Package.Path)
	return full[min(len(full), 1):]
}

type rule struct {
	path path
	head map[string]any
	tree map[string]any
}

type rules []rule

func rulesOf(modules []module) (all rules) {
	for _, m := range modules {
		for _, tree := range m.AST.Rules {
			head, _ := tree["head"].(map[string]any)
			whole := slices.Concat(m.path(), names(asTerms(head["ref"])))
			all = append(all, rule{path: whole, head: head, tree: tree})
		}
	}
	return all
}

func (all rules) at(p path) rules {
	return slices.DeleteFunc(slices.Clone(all), func(r rule) bool { return !r.path.overlaps(p) })
}

// reachable returns the rules at a path, and all that they use.
func (all rules) reachable(start path) (found rules) {
	seen := make([]bool, len(all))
	var follow func(path)
	follow = func(p path) {
		for i, r := range all {
			if seen[i] || !r.path.overlaps(p) {
				continue
			}
			seen[i] = true
			found = append(found, r)
			visitObjects(r.tree, func(object map[string]any) {
				if ref := reference(object); len(ref) > 0 && ref[0] == "data" {
					follow(ref[1:])
				}
			})
		}
	}
	follow(start)
	return found
}

// visitReachable calls visit for every JSON object in the rules at a path, and in all they use.
func (all rules) visitReachable(start path, visit func(map[string]any)) {
	for _, r := range all.reachable(start) {
		visitObjects(r.tree, visit)
	}
}

// reference is nil for what is no reference.
func reference(t term) path {
	if t["type"] != "ref" {
		return nil
	}
	return names(asTerms(t["value"]))
}
