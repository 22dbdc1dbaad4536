// Package modelfile reads an authorization model from its DSL, its JSON, an fga.mod or a store
// file, and validates it as OpenFGA does.
package modelfile

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	openfgav1 "github.com/openfga/api/proto/openfga/v1"
	openfga "github.com/openfga/go-sdk"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/tuplesync/tuplesync/internal/base/usertext"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/schemas"
)

// Sample names the embedded model.
const Sample = "sample"

const maxFileBytes = 4 << 20

// These tell a file's form where its name does not, as when it comes through a pipe.
var (
	storeKey = regexp.MustCompile(`(?m)^(model|model_file) *:`)
	modKey   = regexp.MustCompile(`(?m)^contents *:`)
)

// File is a model that was read.
type File struct {
	*model.Model
	// JSON is the model as OpenFGA takes it.
	JSON []byte
	// Warnings has what OpenFGA takes only with a setting changed.
	Warnings []string
}

// draft is a model that is parsed, and not yet validated.
type draft struct {
	model *openfgav1.AuthorizationModel
	// path is the file that the model starts from, and sources has its DSL, if it has any.
	path    string
	sources []source
}

// Read reads and validates the file at path, or the embedded model for Sample. An error names the
// file that is at fault, and where it can the line and the column, each counted from 1.
func Read(path string) (File, error) {
	whole, err := readTop(path)
	if err != nil {
		return File{}, err
	}
	parse := parseModel
	if isStore(whole) {
		parse = parseStore
	}
	parsed, err := parse(whole)
	if err != nil {
		return File{}, err
	}
	if err := parsed.validate(); err != nil {
		return File{}, err
	}
	return parsed.file()
}

// Parse reads JSON if the text starts with a brace, and otherwise the DSL. It does not validate.
func Parse(text []byte) (File, error) {
	parsed, err := parseText(source{path: "the text", text: string(text)})
	if err != nil {
		return File{}, err
	}
	return parsed.file()
}

func readTop(path string) (source, error) {
	if path != Sample {
		return readSource(path)
	}
	text, err := schemas.Files.ReadFile("sample.fga")
	return source{path: path, text: string(text)}, err
}

func readSource(path string) (source, error) {
	text, err := usertext.Read(path, maxFileBytes)
	return source{path: path, text: string(text)}, err
}

func isStore(s source) bool {
	extension := strings.ToLower(filepath.Ext(s.path))
	return extension == ".yaml" || extension == ".yml" || storeKey.MatchString(s.text)
}

// parseModel takes any form but a store file.
func parseModel(s source) (draft, error) {
	if strings.EqualFold(filepath.Ext(s.path), ".mod") || modKey.MatchString(s.text) {
		return parseModules(s)
	}
	return parseText(s)
}

func parseText(s source) (draft, error) {
	parse := parseDSL
	if strings.HasPrefix(strings.TrimSpace(s.text), "{") {
		parse = parseJSON
	}
	parsed, err := parse(s)
	if err == nil && len(parsed.model.GetTypeDefinitions()) == 0 {
		err = notAModel(s.path, "it defines no type")
	}
	return parsed, err
}

func notAModel(path, reason string) error {
	return fmt.Errorf("%s is not a model (%s): "+
		"give OpenFGA's DSL, its JSON, an fga.mod or a store.fga.yaml", path, oneLine(reason))
}

func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }

// file goes through the SDK's types, whose JSON is the same bytes for the same model.
func (d draft) file() (File, error) {
	text, err := protojson.Marshal(d.model)
	if err != nil {
		return File{}, notAModel(d.path, err.Error())
	}
	var read openfga.AuthorizationModel
	if err := json.Unmarshal(text, &read); err != nil {
		return File{}, notAModel(d.path, err.Error())
	}
	body, err := json.Marshal(openfga.WriteAuthorizationModelRequest{
		SchemaVersion:   read.SchemaVersion,
		TypeDefinitions: read.TypeDefinitions,
		Conditions:      read.Conditions,
	})
	return File{Model: model.New(read), JSON: body, Warnings: d.warnings()}, err
}
