// Package modelfile reads an authorization model from its DSL or its JSON.
package modelfile

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"

	openfga "github.com/openfga/go-sdk"
	"github.com/openfga/language/pkg/go/transformer"

	"github.com/tuplesync/tuplesync/internal/base/usertext"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/schemas"
)

// Sample names the embedded model.
const Sample = "sample"

const maxFileBytes = 4 << 20

// File is a model that was read.
type File struct {
	*model.Model
	// JSON is the model as OpenFGA takes it.
	JSON []byte
}

// Read reads the file at path, or the embedded model for Sample.
func Read(path string) (File, error) {
	text, err := readText(path)
	if err != nil {
		return File{}, err
	}
	file, err := Parse(text)
	if err != nil {
		reason := strings.Join(strings.Fields(err.Error()), " ") // The parser's has many lines.
		return File{}, fmt.Errorf("%s is not a model (%s): give OpenFGA's DSL or its JSON",
			path, reason)
	}
	return file, nil
}

func readText(path string) ([]byte, error) {
	if path == Sample {
		return schemas.Files.ReadFile("sample.fga")
	}
	return usertext.Read(path, maxFileBytes)
}

// Parse reads JSON if the text starts with a brace, and otherwise the DSL.
func Parse(text []byte) (File, error) {
	if !bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		converted, err := transformer.TransformDSLToJSON(string(text))
		if err != nil {
			return File{}, err
		}
		text = []byte(converted)
	}
	// A model that was saved from OpenFGA's API is wrapped in another object.
	var source struct {
		openfga.AuthorizationModel
		Wrapped *openfga.AuthorizationModel `json:"authorization_model"`
	}
	if err := json.Unmarshal(text, &source); err != nil {
		return File{}, err
	}
	read := source.AuthorizationModel
	if source.Wrapped != nil {
		read = *source.Wrapped
	}
	if len(read.TypeDefinitions) == 0 {
		return File{}, fmt.Errorf("it defines no type in %d bytes", len(text))
	}
	body, err := json.Marshal(openfga.WriteAuthorizationModelRequest{
		SchemaVersion:   read.SchemaVersion,
		TypeDefinitions: read.TypeDefinitions,
		Conditions:      read.Conditions,
	})
	return File{Model: model.New(read), JSON: body}, err
}
