package modelfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	openfgav1 "github.com/openfga/api/proto/openfga/v1"
	"github.com/openfga/language/pkg/go/transformer"
	"google.golang.org/protobuf/encoding/protojson"
)

func parseDSL(s source) (draft, error) {
	switch s.firstWord() {
	case "model":
		parsed, err := checkSyntax(s)
		return draft{model: parsed, path: s.path, sources: []source{s}}, err
	case "module":
		return draft{}, fmt.Errorf("%s is one module of a model: give the fga.mod that lists it",
			s.path)
	}
	return draft{}, notAModel(s.path, `it does not start with "model", and then "schema 1.1"`)
}

// checkSyntax parses a model or a module.
func checkSyntax(s source) (parsed *openfgav1.AuthorizationModel, err error) {
	// The parser walks a broken tree as if it were whole, and can panic on one.
	defer func() {
		if recover() != nil {
			err = notAModel(s.path, "the parser cannot make sense of it")
		}
	}()
	parsed, err = transformer.TransformDSLToProto(s.text)
	if err != nil {
		return nil, s.placed(err)
	}
	return parsed, nil
}

func parseJSON(s source) (draft, error) {
	// A model that was saved from OpenFGA's API is wrapped in another object.
	var outer struct {
		Wrapped json.RawMessage `json:"authorization_model"`
	}
	text := []byte(s.text)
	err := json.Unmarshal(text, &outer)
	if broken, isBroken := errors.AsType[*json.SyntaxError](err); isBroken {
		before := s.text[:max(broken.Offset-1, 0)]
		column := utf8.RuneCountInString(before[strings.LastIndex(before, "\n")+1:])
		placed := s.errorAt(strings.Count(before, "\n"), column, broken.Error())
		return draft{}, notAModel(s.path, placed.Error())
	}
	if outer.Wrapped != nil {
		text = outer.Wrapped
	}
	parsed := &openfgav1.AuthorizationModel{}
	// OpenFGA's own API passes over the keys that it does not know.
	lenient := protojson.UnmarshalOptions{DiscardUnknown: true}
	if err := lenient.Unmarshal(text, parsed); err != nil {
		return draft{}, notAModel(s.path, err.Error())
	}
	return draft{model: parsed, path: s.path}, nil
}
