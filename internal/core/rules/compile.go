package rules

import (
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// How the lines of a rules file are written.
const (
	templateForm = "subject_type relation object_type"
	relationForm = "relation object_type"
	mirrorForm   = "one_type onto another_type"
)

var validName = regexp.MustCompile(`^[\pL\pN_][\pL\pN_./-]*$`)

// compile checks what a file says, and turns it into Rules. It names the first mistake.
func compile(written rules) (*Rules, error) {
	var c compiler
	r := &Rules{
		Name:         c.name("name", written.Name),
		Public:       written.Public,
		Datasource:   c.datasource(written.Datasource),
		Team:         c.team(written.Team),
		Expectations: c.expectations(written.Expect),
		aliases:      c.aliases(written.Aliases),
		neverGranted: written.NeverGranted,
		outgrownBy:   written.OutgrownBy,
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
	return r, nil
}

// compiler keeps the first failure and carries on, so that compile checks once, at the end.
// Its methods take the key that a value is under, to name it in the failure.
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
	words := strings.Fields(line)
	count := len(strings.Fields(form))
	if len(words) != count {
		c.fail(key, line, fmt.Sprintf("write it as %q", form))
		return make([]string, count)
	}
	return words
}

// datasourceType checks that a type is one of those that a datasource is made of.
func (c *compiler) datasourceType(key, objectType string, types []string) string {
	if !slices.Contains(types, objectType) {
		c.fail("a type in "+key, objectType, "use one of datasource.types, or add it there")
	}
	return objectType
}

func (c *compiler) template(key, line string, types []string) Template {
	words := c.words(key, line, templateForm)
	subjectType, userset := tuple.SplitUser(words[0])
	return Template{
		SubjectType: c.name(key, subjectType),
		Userset:     userset,
		Relation:    c.name(key, words[1]),
		ObjectType:  c.datasourceType(key, words[2], types),
	}
}

func (c *compiler) datasource(written datasource) Datasource {
	d := Datasource{
		Types:   c.names("datasource.types", written.Types),
		Holders: map[string][]Template{},
	}
	if written.Link != "" {
		d.Link = c.link(written.Link, d.Types)
	}
	addHolders := func(field string, lines []string) {
		for _, line := range lines {
			template := c.template("datasource."+field, line, d.Types)
			d.Holders[field] = append(d.Holders[field], template)
		}
	}
	addHolders(FieldCreator, written.Creator)
	addHolders(FieldOwner, written.Owner)
	if written.SharedWith != "" {
		const key = "datasource.shared_with"
		words := c.words(key, written.SharedWith, relationForm)
		d.SharedRelation = c.name(key, words[0])
		d.SharedType = c.datasourceType(key, words[1], d.Types)
	}
	if written.Mirror != "" {
		d.MirrorFrom, d.MirrorTo = c.mirror(written.Mirror, d.Types)
	}
	return d
}

func (c *compiler) link(line string, types []string) Template {
	const key = "datasource.link"
	link := c.template(key, line, types)
	c.datasourceType(key, link.SubjectType, types)
	if link.Userset != "" {
		c.fail(key, line, "link two objects, not a userset")
	}
	return link
}

func (c *compiler) mirror(line string, types []string) (from, to string) {
	const key = "datasource.mirror"
	words := c.words(key, line, mirrorForm)
	from = c.datasourceType(key, words[0], types)
	to = c.datasourceType(key, words[2], types)
	if words[1] != "onto" || from == to {
		c.fail(key, line, fmt.Sprintf("write it as %q", mirrorForm))
	}
	return from, to
}

func (c *compiler) team(written team) Team {
	t := Team{
		Type:      written.Type,
		Grantable: c.names("team.grantable", written.Grantable),
		Member:    c.names("team.roles.member", written.Roles.Member),
		Admin:     c.names("team.roles.admin", written.Roles.Admin),
	}
	t.Relations = slices.Concat(t.Member, t.Admin)
	slices.Sort(t.Relations)
	t.Relations = slices.Compact(t.Relations)

	noTeams := t.Type == "" && len(t.Relations)+len(t.Grantable)+len(written.InGrants) == 0
	if noTeams {
		return t
	}
	c.name("team.type", t.Type)
	if len(t.Member) == 0 || len(t.Admin) == 0 {
		c.fail("team.roles", "", "list the relations of both member and admin")
	}
	for _, relation := range t.Grantable {
		if slices.Contains(t.Relations, relation) {
			c.fail("team.grantable", relation, "take it out, since a role gives it")
		}
	}
	for _, line := range written.InGrants {
		t.inGrants = append(t.inGrants, c.meaning(line, t.Type))
	}
	return t
}

func (c *compiler) meaning(line inGrants, teamType string) meaning {
	meansType, userset := tuple.SplitUser(line.Means)
	if meansType != teamType {
		remedy := fmt.Sprintf("write %s#relation, or %s for the team itself", teamType, teamType)
		c.fail("team.in_grants.means", line.Means, remedy)
	}
	return meaning{userset: userset, types: line.Types, relations: line.Relations}
}

func (c *compiler) aliases(written map[string]aliasText) map[string]alias {
	aliases := map[string]alias{}
	for word, relations := range written {
		if word != strings.ToLower(word) {
			c.fail("an alias", word, "write it in lower case; events may use any")
		}
		a := alias{byType: map[string]string{}, otherwise: relations[otherwise]}
		for objectType, relation := range relations {
			c.name("aliases."+word, relation)
			if objectType != otherwise {
				a.byType[objectType] = relation
			}
		}
		aliases[word] = a
	}
	return aliases
}

func (c *compiler) expectations(written []expect) []Expectation {
	var all []Expectation
	for _, e := range written {
		gives, never := e.Gives != "", e.Never != ""
		if gives == never {
			c.fail("expect", e.Given, "give it one of gives and never")
		}
		given := c.words("expect.given", e.Given, templateForm)
		answer := c.words("expect", e.Gives+e.Never, relationForm)
		subjectType, userset := tuple.SplitUser(given[0])
		all = append(all, Expectation{
			Given: Template{
				SubjectType: subjectType,
				Userset:     userset,
				Relation:    given[1],
				ObjectType:  given[2],
			},
			Relation:   answer[0],
			ObjectType: answer[1],
			Gives:      gives,
		})
	}
	return all
}
