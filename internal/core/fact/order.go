package fact

import "strings"

// CompareKeys orders keys by their object. The facts of one kind and origin on it come together.
func CompareKeys(a, b Key) int {
	if order := strings.Compare(a.Object, b.Object); order != 0 {
		return order
	}
	if a.Kind != b.Kind {
		return strings.Compare(string(a.Kind), string(b.Kind))
	}
	if a.Origin != b.Origin {
		return strings.Compare(a.Origin, b.Origin)
	}
	if a.Relation != b.Relation {
		return strings.Compare(a.Relation, b.Relation)
	}
	return strings.Compare(a.Subject, b.Subject)
}
