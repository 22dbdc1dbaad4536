package rules

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"

	"github.com/tuplesync/tuplesync/internal/base/usertext"
	"github.com/tuplesync/tuplesync/schemas"
)

// Default is the preset of a ledger whose maker names none.
const Default = "caipe"

// maxFileBytes keeps several sets of rules within one ledger entry.
const maxFileBytes = 64 << 10

// Presets lists the names of the embedded rules.
func Presets() []string {
	files, _ := fs.Glob(schemas.Files, "rules/*.yaml") // Only a bad pattern fails.
	names := make([]string, len(files))
	for i, file := range files {
		names[i] = strings.TrimSuffix(path.Base(file), ".yaml")
	}
	return names
}

// Load reads a preset by its name, or else a file by its path.
func Load(nameOrPath string) (*Rules, error) {
	text, err := schemas.Files.ReadFile("rules/" + nameOrPath + ".yaml")
	if err != nil {
		text, err = usertext.Read(nameOrPath, maxFileBytes)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("the rules %q are neither a file nor a preset: "+
			"set TUPLESYNC_RULES to a YAML file or to one of %s",
			nameOrPath, strings.Join(Presets(), ", "))
	}
	if err != nil {
		return nil, fmt.Errorf("rules: %w", err)
	}
	r, err := Parse(string(text))
	if err != nil {
		return nil, fmt.Errorf("rules %s: %w", nameOrPath, err)
	}
	return r, nil
}
