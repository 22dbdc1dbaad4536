package fga

import (
	"bytes"
	stdjson "encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/internal/core/model"
)

const (
	// maxContextBytes is as much as a query string can be relied on to carry.
	maxContextBytes = 8 << 10
	maxContextDepth = 32
	// firstInexact is where doubles begin to skip whole numbers.
	firstInexact = 1 << 53
)

// Context is a question's values for the parameters of conditions. The zero value has none.
type Context struct{ object string }

// ParseContext reads a JSON object, or "" for none. Its error is the asker's to mend.
func ParseContext(text string, live *model.Model) (Context, error) {
	if text == "" {
		return Context{}, nil
	}
	if len(text) > maxContextBytes {
		return Context{}, fmt.Errorf("context has %d bytes, past the limit of %d: "+
			"send only the parameters of the model's conditions", len(text), maxContextBytes)
	}
	if value := jsontext.Value(text); value.Kind() != '{' || !value.IsValid() {
		return Context{}, fmt.Errorf("context %.60q is not a JSON object with each key once: "+
			`write it as {"parameter": "value"}, percent-encoded in a URL`, text)
	}
	object, err := withExactNumbers(text, live)
	return Context{object: object}, err
}

// addTo puts the context, if there is one, in the body of a request.
func (c Context) addTo(body map[string]any) map[string]any {
	if c.object != "" {
		body["context"] = stdjson.RawMessage(c.object)
	}
	return body
}

// withExactNumbers copies a valid object, with each number in a form that OpenFGA reads exactly.
func withExactNumbers(object string, live *model.Model) (string, error) {
	var copied bytes.Buffer
	from, to := jsontext.NewDecoder(strings.NewReader(object)), jsontext.NewEncoder(&copied)
	for {
		token, err := from.ReadToken()
		if errors.Is(err, io.EOF) {
			return copied.String(), nil
		}
		if from.StackDepth() > maxContextDepth {
			return "", fmt.Errorf("context has more than %d levels: flatten it", maxContextDepth)
		}
		if token.Kind() == '0' {
			parameter := slices.Collect(from.StackPointer().Tokens())[0]
			token, err = exactNumber(token, parameter, live.ParameterTypes(parameter))
		}
		if err != nil {
			return "", err
		}
		if err := to.WriteToken(token); err != nil {
			return "", err
		}
	}
}

// exactNumber quotes a large number for an integer parameter. OpenFGA rounds every JSON number to
// a double, but reads an integer from text exactly.
func exactNumber(number jsontext.Token, parameter string, types []string) (jsontext.Token, error) {
	written := number.String()
	rounded, err := strconv.ParseFloat(written, 64)
	switch {
	case err != nil:
		return number, fmt.Errorf("context.%.60s is %.40s, which is out of range: "+
			"send a smaller number", parameter, written)
	case math.Abs(rounded) < firstInexact, allAmong(types, "double"):
		return number, nil
	case allAmong(types, "int", "uint"):
		return jsontext.String(written), nil
	}
	exact, _ := new(big.Rat).SetString(written) // It was read as a number a moment ago.
	if exact.Cmp(new(big.Rat).SetFloat64(rounded)) != 0 {
		return number, fmt.Errorf("context.%.60s is %.40s, which OpenFGA would round to a double: "+
			"send it as text in quotes", parameter, written)
	}
	return number, nil
}

func allAmong(types []string, wanted ...string) bool {
	return !slices.ContainsFunc(types, func(t string) bool { return !slices.Contains(wanted, t) })
}
