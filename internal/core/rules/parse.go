package rules

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"
)

// otherwise is the key of an alias that holds for every type which it does not list.
const otherwise = "otherwise"

// The YAML as it is written. Do not rename these types: the decoder's messages show their names.
type (
	rules struct {
		Name         string               `yaml:"name"`
		Public       string               `yaml:"public,omitempty"`
		Datasource   datasource           `yaml:"datasource,omitempty"`
		Team         team                 `yaml:"team,omitempty"`
		Aliases      map[string]aliasText `yaml:"aliases,omitempty"`
		NeverGranted []string             `yaml:"never_granted,omitempty"`
		Expect       []expect             `yaml:"expect,omitempty"`
		OutgrownBy   map[string]string    `yaml:"outgrown_by,omitempty"`
	}
	datasource struct {
		Types      []string `yaml:"types,omitempty"`
		Link       string   `yaml:"link,omitempty"`
		Mirror     string   `yaml:"mirror,omitempty"`
		Creator    []string `yaml:"creator,omitempty"`
		Owner      []string `yaml:"owner,omitempty"`
		SharedWith string   `yaml:"shared_with,omitempty"`
	}
	team struct {
		Type      string     `yaml:"type,omitempty"`
		Roles     roles      `yaml:"roles,omitempty"`
		Grantable []string   `yaml:"grantable,omitempty"`
		InGrants  []inGrants `yaml:"in_grants,omitempty"`
	}
	roles struct {
		Member []string `yaml:"member,omitempty"`
		Admin  []string `yaml:"admin,omitempty"`
	}
	inGrants struct {
		Means     string   `yaml:"means"`
		Types     []string `yaml:"types,omitempty"`
		Relations []string `yaml:"relations,omitempty"`
	}
	expect struct {
		Given string `yaml:"given"`
		Gives string `yaml:"gives"`
		Never string `yaml:"never"`
	}
	aliasText map[string]string
)

// UnmarshalYAML takes one relation as short for {otherwise: relation}.
func (a *aliasText) UnmarshalYAML(node *yaml.Node) error {
	if node.Kind == yaml.ScalarNode {
		*a = aliasText{otherwise: node.Value}
		return nil
	}
	return node.Decode((*map[string]string)(a))
}

// unknownKey matches the decoder's message for a key that a section does not have.
var unknownKey = regexp.MustCompile(`field (\S+) not found in type rules\.(\w+)`)

// Parse reads a rules file's text.
func Parse(text string) (*Rules, error) {
	written, err := decode(text)
	if err != nil {
		return nil, err
	}
	r, err := compile(written)
	if err != nil {
		return nil, err
	}
	r.Text = text
	r.Digest, err = digest(written)
	if err != nil {
		return nil, err
	}
	return r, nil
}

func decode(text string) (rules, error) {
	var written rules
	decoder := yaml.NewDecoder(strings.NewReader(text))
	decoder.KnownFields(true)
	if err := decoder.Decode(&written); err != nil && !errors.Is(err, io.EOF) {
		return rules{}, fmt.Errorf("%s: compare with `tuplesync rules caipe`", plainProblem(err))
	}
	var second any
	err := decoder.Decode(&second)
	if second != nil || (err != nil && !errors.Is(err, io.EOF)) {
		return rules{}, errors.New(
			"there is a second YAML document: keep one set of rules in a file")
	}
	if strings.TrimSpace(text) == "" {
		return rules{}, errors.New("the file is empty: start from `tuplesync rules caipe`")
	}
	return written, nil
}

// plainProblem puts the decoder's error on one line, and in the file's terms instead of Go's.
func plainProblem(err error) string {
	problem := strings.TrimPrefix(err.Error(), "yaml: unmarshal errors:")
	problem = strings.Join(strings.Fields(problem), " ")
	return unknownKey.ReplaceAllString(problem, "$2 has no key $1")
}

// digest leaves out what bears on no tuple, so that editing that is no change of rules.
func digest(written rules) (string, error) {
	written.Name = ""
	written.Expect = nil
	written.OutgrownBy = nil
	canonical, err := yaml.Marshal(written)
	if err != nil {
		return "", fmt.Errorf("digest the rules: %w", err)
	}
	sum := sha256.Sum256(canonical)
	return hex.EncodeToString(sum[:6]), nil
}
