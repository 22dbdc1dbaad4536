package visibility

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/residual"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/query/scope"
)

const (
	// MaxQuestionBytes bounds the text of a question.
	MaxQuestionBytes = 64 << 10
	maxTenantBytes   = 512
	maxDepth         = 32
)

const shape = `{"subject": "user:anne", "type": "dataset", "relation": "viewer"}`

var fieldNames = []string{"subject", "type", "relation", "tenant", "attributes", "context"}

// Question is what is asked. Its objects have their keys in order, and no spare white space.
type Question struct {
	residual.Request
	// listing is the part that OpenFGA is asked.
	listing scope.Question
}

// NewQuestion reads a question, and refuses what the model cannot answer. Its error is the asker's
// to mend, and repeats no attribute's value.
func NewQuestion(store *fga.Store, text []byte) (Question, error) {
	request, err := parse(text)
	if err != nil {
		return Question{}, err
	}
	given, err := forConditions(request, store.Model())
	if err != nil {
		return Question{}, err
	}
	listing, err := scope.NewQuestion(store, request.Subject, request.Type, request.Relation, given)
	return Question{Request: request, listing: listing}, err
}

func parse(text []byte) (request residual.Request, err error) {
	fields, err := readFields(text)
	if err != nil {
		return request, err
	}
	err = errors.Join(
		fields.text("subject", &request.Subject),
		fields.text("type", &request.Type),
		fields.text("relation", &request.Relation),
		fields.tenant(&request.Tenant),
		fields.object("attributes", &request.Attributes),
		fields.object("context", &request.Context),
	)
	return request, err
}

type fields map[string]jsontext.Value

func readFields(text []byte) (read fields, err error) {
	if jsontext.Value(text).Kind() != '{' {
		return nil, errors.New("the body is not a JSON object: write it as " + shape)
	}
	if err := json.Unmarshal(text, &read); err != nil {
		return nil, unreadable(err)
	}
	for _, name := range slices.Sorted(maps.Keys(read)) {
		if !slices.Contains(fieldNames, name) {
			return nil, fmt.Errorf("the field %.60q is unknown: a question takes %s",
				name, strings.Join(fieldNames, ", "))
		}
	}
	return read, nil
}

func unreadable(err error) error {
	syntax, located := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case !located:
		return errors.New("the body is not valid JSON: write it as " + shape)
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fmt.Errorf("the key %.120q comes twice: give each key once", syntax.JSONPointer)
	}
	return fmt.Errorf("the body is not valid JSON after byte %d: write it as %s",
		syntax.ByteOffset, shape)
}

func (f fields) text(name string, into *string) error {
	if json.Unmarshal(f[name], into) != nil || *into == "" {
		return fmt.Errorf("%s is missing, empty or not text: give it as in %s", name, shape)
	}
	return nil
}

// tenant refuses null and "", which are more likely a lost value than a wish for every tenant.
func (f fields) tenant(into *string) error {
	value, given := f["tenant"]
	switch {
	case !given:
		return nil
	case json.Unmarshal(value, into) != nil || strings.TrimSpace(*into) == "":
		return errors.New("tenant is empty or not text: " +
			"give the tenant's id in quotes, or leave the field out for every tenant's rows")
	case len(*into) > maxTenantBytes || strings.ContainsFunc(*into, unicode.IsControl):
		return fmt.Errorf("tenant has a control character, or more than %d bytes: "+
			"give the tenant's id", maxTenantBytes)
	}
	return nil
}

func (f fields) object(name string, into *jsontext.Value) error {
	value, given := f[name]
	switch {
	case !given || value.Kind() == 'n':
		return nil
	case value.Kind() != '{':
		return fmt.Errorf(`%s is not a JSON object: write it as {"name": "value"}`, name)
	case isTooDeep(value):
		return fmt.Errorf("%s has more than %d levels: flatten it", name, maxDepth)
	}
	*into = value
	// Numbers stay as they are written. Canonicalize would round two large ones to the same.
	return into.Format(jsontext.ReorderRawObjects(true))
}

func isTooDeep(value jsontext.Value) bool {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(value))
	for decoder.StackDepth() <= maxDepth {
		if _, err := decoder.ReadToken(); err != nil {
			return false
		}
	}
	return true
}

// forConditions returns the part of the context that the model's conditions declare. The rest is
// the policy's alone, and OpenFGA neither sees it nor limits it.
func forConditions(request residual.Request, live *model.Model) (string, error) {
	if len(request.Context) == 0 || !live.Conditional(request.Type, request.Relation) {
		return "", nil
	}
	var context fields
	if err := json.Unmarshal(request.Context, &context); err != nil {
		return "", err
	}
	maps.DeleteFunc(context, func(name string, _ jsontext.Value) bool {
		return len(live.ParameterTypes(name)) == 0
	})
	text, err := json.Marshal(context)
	return string(text), err
}

// digest stands for all that was asked. So a cache holds no attributes, and its keys are small.
type digest [sha256.Size]byte

func (q Question) digest() digest {
	var text []byte
	for _, part := range []string{
		q.listing.StoreID, q.Subject, q.Type, q.Relation, q.Tenant,
		string(q.Attributes), string(q.Context),
	} {
		// The length keeps one part from running into the next.
		text = strconv.AppendInt(text, int64(len(part)), 10)
		text = append(append(text, ':'), part...)
	}
	return sha256.Sum256(text)
}
