package standin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/require"
)

const specURL = "urn:keycloak"

// spec is Keycloak's own description of its Admin API. A nil one finds no fault.
type spec struct {
	Paths map[string]struct{ Get, Delete *operation }

	mu       sync.Mutex
	compiler *jsonschema.Compiler
}

type operation struct{ Parameters []parameter }

type parameter struct{ Name, In string }

// readSpec reads the description from beside the repository, where it may be absent.
var readSpec = sync.OnceValues(func() (*spec, error) {
	_, here, _, _ := runtime.Caller(0)
	path := filepath.Join(filepath.Dir(here), "../../../../shared/keycloak/openapi.json")
	text, err := os.ReadFile(filepath.Clean(path))
	if err != nil {
		return nil, err
	}
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	if err != nil {
		return nil, err
	}
	s := &spec{compiler: jsonschema.NewCompiler()}
	return s, errors.Join(json.Unmarshal(text, s), s.compiler.AddResource(specURL, document))
})

func loadSpec(t testing.TB) *spec {
	s, err := readSpec()
	if errors.Is(err, fs.ErrNotExist) {
		t.Log("../shared/keycloak/openapi.json is not there, so nothing is held against it")
		return nil
	}
	require.NoError(t, err)
	return s
}

// described spells a route's pattern as the description does.
func described(template string) string { return strings.ReplaceAll(template, "_", "-") }

// checkRequest holds the path, the method and each parameter against the description.
func (s *spec) checkRequest(template string, r *http.Request) error {
	if s == nil {
		return nil
	}
	path := s.Paths[described(template)]
	op := map[string]*operation{http.MethodGet: path.Get, http.MethodDelete: path.Delete}[r.Method]
	if op == nil {
		return fmt.Errorf("%s %s is not described", r.Method, template)
	}
	for name, values := range r.URL.Query() {
		index := slices.Index(op.Parameters, parameter{Name: name, In: "query"})
		if index < 0 || len(values) != 1 {
			return fmt.Errorf("%s takes no such %s", template, name)
		}
		// Numbers and booleans, which are all that the client sends, are spelled as in JSON.
		within := fmt.Sprintf("%s/parameters/%d/schema", strings.ToLower(r.Method), index)
		if err := s.validate(template, within, []byte(values[0])); err != nil {
			return err
		}
	}
	return nil
}

func (s *spec) checkReply(template string, body []byte) error {
	if s == nil {
		return nil
	}
	return s.validate(template, "get/responses/200/content/application~1json/schema", body)
}

func (s *spec) validate(template, within string, text []byte) error {
	path := url.PathEscape(strings.ReplaceAll(described(template), "/", "~1"))
	s.mu.Lock()
	schema, err := s.compiler.Compile(specURL + "#/paths/" + path + "/" + within)
	s.mu.Unlock()
	if err != nil {
		return err
	}
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	if err != nil {
		return err
	}
	return schema.Validate(value)
}
