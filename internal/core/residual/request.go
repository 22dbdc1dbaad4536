package residual

import (
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Request is all that an engine is told. The row stays unknown.
type Request struct {
	// Subject is whole, as in user:anne.
	Subject  string
	Type     string
	Relation string
	Tenant   string
	// Attributes and Context are JSON objects, or empty. As text, they keep integers past 2^53.
	Attributes jsontext.Value
	Context    jsontext.Value
}

// Members are the members of a JSON object.
type Members map[string]jsontext.Value

// Principal returns the attributes, with the subject as id whatever they say.
func (r Request) Principal() (Members, error) {
	principal, err := members("attributes", r.Attributes)
	if err != nil {
		return nil, err
	}
	principal["id"], err = json.Marshal(r.Subject)
	if err != nil {
		return nil, &InputError{Reason: "the subject is not UTF-8"}
	}
	return principal, nil
}

// ContextMembers returns the context, which is empty if none was given.
func (r Request) ContextMembers() (Members, error) { return members("context", r.Context) }

func members(name string, text jsontext.Value) (Members, error) {
	if len(text) == 0 || text.Kind() == 'n' {
		return Members{}, nil
	}
	object := Members{}
	if err := json.Unmarshal(text, &object); err != nil {
		return nil, &InputError{Reason: name + " must be a JSON object that has each key once"}
	}
	return object, nil
}

// Decision is an engine's answer.
type Decision struct {
	Residual Node
	// Redact names the fields to withhold, sorted. It is never nil.
	Redact []string
}

// InputError is a fault in a request, which only its caller can mend.
type InputError struct{ Reason string }

func (e *InputError) Error() string { return e.Reason }

// PolicyError refuses a policy, which only its author can mend.
type PolicyError struct {
	// Policy is its id, its place in a file, or its rule.
	Policy string
	Reason string
}

func (e *PolicyError) Error() string {
	return fmt.Sprintf("the policy %s is refused: %s", e.Policy, e.Reason)
}

// UnavailableError says that an engine gave no answer that can be trusted.
type UnavailableError struct {
	Engine string
	Err    error
}

func (e *UnavailableError) Error() string {
	return fmt.Sprintf("%s gave no usable answer: %v", e.Engine, e.Err)
}

func (e *UnavailableError) Unwrap() error { return e.Err }
