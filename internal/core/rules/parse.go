package rules

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

const otherwise = "otherwise"

// The YAML as it is written. The type names appear in the decoder's messages.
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

var (
	validName  = regexp.MustCompile(`^[\pL\pN_][\pL\pN_./-]*$`)
	unknownKey = regexp.MustCompile(`field (\S+) not found in type rules\.(\w+)`)
)

// Parse reads a rules file's text.
func Parse(text string) (*Rules, error) {
	var written rules
	decoder := yaml.NewDecoder(strings.NewReader(text))
	decoder.KnownFields(true)
	if err := decoder.Decode(&written); err != nil && !errors.Is(err, io.EOF) {
		problem := strings.Join(strings.Fields(strings.TrimPrefix(err.Error(), "yaml: unmarshal errors:")), " ")
		return nil, fmt.Errorf("%s: compare with `tuplesync rules caipe`", unknownKey.ReplaceAllString(problem, "$2 has no key $1"))
	}
	var rest any
	if err := decoder.Decode(&rest); rest != nil || (err != nil && !errors.Is(err, io.EOF)) {
		return nil, errors.New("there is a second YAML document: keep one set of rules in a file")
	}

	if strings.TrimSpace(text) == "" {
		return nil, errors.New("the file is empty: start from `tuplesync rules caipe`")
	}

	var c compiler
	r := &Rules{
		Name: c.name("name", written.Name), Text: text, Public: written.Public,
		Datasource: c.datasource(written.Datasource), Team: c.team(written.Team),
		Expectations: c.expectations(written.Expect),
		aliases:      c.aliases(written.Aliases), neverGranted: written.NeverGranted, outgrownBy: written.OutgrownBy,
	}
	if r.Public != "" && !tuple.IsWildcard(r.Public) {
		c.fail("public", r.Public, `write a wildcard, such as "user:*"`)
	}
	for _, pattern := range r.neverGranted {
		if _, err := path.Match(pattern, ""); err != nil {
			c.fail("never_granted", pattern, "write a relation, with * for any text")
		}
	}
	if c.failure != nil {
		return nil, c.failure
	}

	// What bears on no tuple is no change of rules.
	written.Name, written.Expect, written.OutgrownBy = "", nil, nil
	canonical, err := yaml.Marshal(written)
	if err != nil {
		return nil, fmt.Errorf("digest the rules: %w", err)
	}
	sum := sha256.Sum256(canonical)
	r.Digest = hex.EncodeToString(sum[:6])
	return r, nil
}

// compiler keeps the first failure, so that Parse checks once.
type compiler struct{ failure error }

func (c *compiler) fail(key, value, remedy string) {
	if c.failure == nil {
		c.failure = fmt.Errorf("%s is %q: %s", key, value, remedy)
	}
}

func (c *compiler) name(key, value string) string {
	if !validName.MatchString(value) {
		c.fail(key, value, "write one word of letters, digits, _ and -")
	}
	return value
}

func (c *compiler) names(key string, values []string) []string {
	for _, value := range values {
		c.name(key, value)
	}
	return values
}

// words splits a line into as many words as its form has.
func (c *compiler) words(key, line, form string) []string {
	words, count := strings.Fields(line), len(strings.Fields(form))
	if len(words) != count {
		c.fail(key, line, fmt.Sprintf("write it as %q", form))
		return make([]string, count)
	}
	return words
}

func (c *compiler) datasource(written datasource) Datasource {
	d := Datasource{Types: c.names("datasource.types", written.Types), Holders: map[string][]Template{}}
	own := func(key, objectType string) string {
		if !slices.Contains(d.Types, objectType) {
			c.fail("a type in "+key, objectType, "use one of datasource.types, or add it there")
		}
		return objectType
	}
	template := func(key, line string) Template {
		words := c.words(key, line, "subject_type relation object_type")
		subjectType, userset := tuple.SplitUser(words[0])
		return Template{SubjectType: c.name(key, subjectType), Userset: userset, Relation: c.name(key, words[1]), ObjectType: own(key, words[2])}
	}
	if written.Link != "" {
		d.Link = template("datasource.link", written.Link)
		if own("datasource.link", d.Link.SubjectType); d.Link.Userset != "" {
			c.fail("datasource.link", written.Link, "link two objects, not a userset")
		}
	}
	for _, line := range written.Creator {
		d.Holders[FieldCreator] = append(d.Holders[FieldCreator], template("datasource.creator", line))
	}
	for _, line := range written.Owner {
		d.Holders[FieldOwner] = append(d.Holders[FieldOwner], template("datasource.owner", line))
	}
	if written.SharedWith != "" {
		words := c.words("datasource.shared_with", written.SharedWith, "relation object_type")
		d.SharedRelation, d.SharedType = c.name("datasource.shared_with", words[0]), own("datasource.shared_with", words[1])
	}
	if written.Mirror != "" {
		words := c.words("datasource.mirror", written.Mirror, "one_type onto another_type")
		d.MirrorFrom, d.MirrorTo = own("datasource.mirror", words[0]), own("datasource.mirror", words[2])
		if words[1] != "onto" || d.MirrorFrom == d.MirrorTo {
			c.fail("datasource.mirror", written.Mirror, `write it as "one_type onto another_type"`)
		}
	}
	return d
}

func (c *compiler) team(written team) Team {
	t := Team{
		Type: written.Type, Grantable: c.names("team.grantable", written.Grantable),
		Member: c.names("team.roles.member", written.Roles.Member), Admin: c.names("team.roles.admin", written.Roles.Admin),
	}
	t.Relations = slices.Compact(slices.Sorted(slices.Values(slices.Concat(t.Member, t.Admin))))
	if t.Type == "" && len(t.Relations)+len(t.Grantable)+len(written.InGrants) == 0 {
		return t
	}
	if c.name("team.type", t.Type); len(t.Member) == 0 || len(t.Admin) == 0 {
		c.fail("team.roles", "", "list the relations of both member and admin")
	}
	for _, relation := range t.Grantable {
		if slices.Contains(t.Relations, relation) {
			c.fail("team.grantable", relation, "take it out, since a role gives it")
		}
	}
	for _, line := range written.InGrants {
		meansType, userset := tuple.SplitUser(line.Means)
		if meansType != t.Type {
			c.fail("team.in_grants.means", line.Means, fmt.Sprintf("write %s#relation, or %s for the team itself", t.Type, t.Type))
		}
		t.inGrants = append(t.inGrants, meaning{userset: userset, types: line.Types, relations: line.Relations})
	}
	return t
}

func (c *compiler) aliases(written map[string]aliasText) map[string]alias {
	aliases := map[string]alias{}
	for word, relations := range written {
		if word != strings.ToLower(word) {
			c.fail("an alias", word, "write it in lower case; events may use any")
		}
		a := alias{byType: map[string]string{}, otherwise: relations[otherwise]}
		for objectType, relation := range relations {
			if c.name("aliases."+word, relation); objectType != otherwise {
				a.byType[objectType] = relation
			}
		}
		aliases[word] = a
	}
	return aliases
}

func (c *compiler) expectations(written []expect) (all []Expectation) {
	for _, e := range written {
		if (e.Gives == "") == (e.Never == "") {
			c.fail("expect", e.Given, "give it one of gives and never")
		}
		given, answer := c.words("expect.given", e.Given, "subject_type relation object_type"), c.words("expect", e.Gives+e.Never, "relation object_type")
		subjectType, userset := tuple.SplitUser(given[0])
		all = append(all, Expectation{
			Given:    Template{SubjectType: subjectType, Userset: userset, Relation: given[1], ObjectType: given[2]},
			Relation: answer[0], ObjectType: answer[1], Gives: e.Gives != "",
		})
	}
	return all
}
