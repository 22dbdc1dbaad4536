package cedarpolicy

import (
	"fmt"
	"math/big"
	"strconv"
	"strings"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/eval"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/internal/core/residual"
)

// maxDepth bounds the nesting of attributes, each level of which is read anew.
const maxDepth = 32

func (s *Policies) environment(request residual.Request) (eval.Env, error) {
	attributes, err := request.Principal()
	if err != nil {
		return eval.Env{}, err
	}
	context, err := request.ContextMembers()
	if err != nil {
		return eval.Env{}, err
	}
	kind, id, _ := strings.Cut(request.Subject, ":")
	principal := types.Entity{UID: types.NewEntityUID(types.EntityType(kind), types.String(id))}
	principal.Attributes, err = s.record("attributes", attributes, 0)
	if err != nil {
		return eval.Env{}, err
	}
	env := eval.Env{
		Entities:  types.EntityMap{principal.UID: principal},
		Principal: principal.UID,
		Action:    types.NewEntityUID("Action", types.String(request.Relation)),
	}
	env.Context, err = s.record("context", context, 0)
	return env, err
}

// record leaves out what is null. It refuses a value that Cedar has no type for, since without it
// a forbid would be skipped, unless no policy reads it: the context also serves OpenFGA.
func (s *Policies) record(path string, members residual.Members, depth int) (types.Record, error) {
	record := types.RecordMap{}
	for name, text := range members {
		if text.Kind() == 'n' {
			continue
		}
		value, err := s.value(path+"."+name, text, depth+1)
		if err != nil && s.read[types.String(name)] {
			return types.Record{}, err
		}
		if err != nil {
			value = types.NewEntityUID("Unread", types.String(text))
		}
		record[types.String(name)] = value
	}
	return types.NewRecord(record), nil
}

func (s *Policies) value(path string, text jsontext.Value, depth int) (types.Value, error) {
	if depth > maxDepth {
		return nil, badValue(path, "is nested more than 32 levels deep")
	}
	switch text.Kind() {
	case 't', 'f':
		return types.Boolean(text.Kind() == 't'), nil
	case '"':
		unquoted, err := jsontext.AppendUnquote(nil, text)
		return types.String(unquoted), err
	case '0':
		return long(path, string(text))
	case '{':
		var members residual.Members
		if err := json.Unmarshal(text, &members); err != nil {
			return nil, err
		}
		return s.record(path, members, depth)
	case '[':
		return s.set(path, text, depth)
	}
	return nil, badValue(path, "holds a null, and a set in Cedar cannot: leave it out")
}

func (s *Policies) set(path string, text jsontext.Value, depth int) (types.Value, error) {
	var texts []jsontext.Value
	if err := json.Unmarshal(text, &texts); err != nil {
		return nil, err
	}
	items := make([]types.Value, len(texts))
	for i, text := range texts {
		item, err := s.value(path, text, depth+1)
		if err != nil {
			return nil, err
		}
		items[i] = item
	}
	return types.NewSet(items...), nil
}

// long also takes 2.0 and 1e3, as some encoders write whole numbers.
func long(path, text string) (types.Value, error) {
	// The float comes first, since an exact reading of 1e999999 is slow.
	rough, err := strconv.ParseFloat(text, 64)
	_, exponent, _ := strings.Cut(strings.ToLower(text), "e")
	if err == nil && rough < 1e19 && rough > -1e19 && len(text) < 64 && len(exponent) < 4 {
		exact, valid := new(big.Rat).SetString(text)
		if valid && exact.IsInt() && exact.Num().IsInt64() {
			return types.Long(exact.Num().Int64()), nil
		}
	}
	return nil, badValue(path, "holds a number that is no 64-bit integer, and Cedar has no other: "+
		"send it as a string, and read it with decimal()")
}

func badValue(path, reason string) error {
	return &residual.InputError{Reason: fmt.Sprintf("%q %s", path, reason)}
}
