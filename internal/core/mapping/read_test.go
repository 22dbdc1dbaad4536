package mapping_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/tuplesync/tuplesync/internal/core/mapping"
)

func problemsOf(t *testing.T, text string) mapping.Problems {
	t.Helper()
	_, err := mapping.Parse("m.yaml", []byte(text))
	var problems mapping.Problems
	require.ErrorAs(t, err, &problems, text)
	return problems
}

// Each comment is what the problem on its line must say.
const faulty = `inputs:
  docs:
    stream: app.docs # can't name a stream
    subjects: [a.>, a.b] # overlaps
    id: '"one"' # same for every message
    time: body.n + 1 > 2 # must be a time
    signature:
      scheme: stripe # is unknown
      secret_env: whsec_c2VjcmV0 # not a variable's name
    maps: [] # unknown key "maps"
    map:
      - when: body.type = "a" # Syntax error
        each: size(body) # must be a list
        emit:
          type: grant-changed
          data:
            subject: ${body.a}${body.b} # has no valid type
            relation: viewer
            relation: editor # on line 18 already
            resource: doc:${[body.a]} # must be text
            action: give # use one of grant, revoke
            expiry: never # unknown key "expiry"
            expires_at: # is empty
            origin: ${body.a # never closed
      - when: subject # must be true or false
        emit:
          type: ${body.type} # must be written out
          data: {a: "${bdy.a}"} # undeclared reference to 'bdy'
      - when: ! body.deleted # reads a leading ! as a tag
        emit: {type: tuple-adopted, data: {}} # can't emit the type
      - when: item.ok # item is known only
        each: body.people
        emit:
          type: grants-set
          data:
            resource: doc:${body.a} # each item would be the whole of the same list
            origin: ${headers.Authorization} # credential
            grants:
              viewer: ["user:${item}"]
              editor: user:${item} # must be a list
              owner: ["user:*"] # has the id *
      - when: ${body.ok} # an expression already
        emit: {type: team-status-changed, data: {team: a}} # lacks the key "status"
      - when: body.a.matches(body.b) # pattern must be written out
        each: regex.extractAll(body.a, "(") # missing closing )
        emit: [] # not a list
      - emit:
          type: grant-changed
          data:
            {subject: "u:a", relation: r, resource: "d:a", action: revoke,
             expires_at: "${body.at}"} # cannot expire
  a b: {id: body.id, map: [{emit: {type: resource-deleted, data: "${body}"}}]} # can't name an input
tests:
  - {input: dogs, body: {}, emits: []} # no input "dogs"
  - {input: docs, body: {}} # either
  - {input: docs, body: {n: 010}, emits: []} # not a number as JSON
`

func TestEveryMistakeIsReportedAtOnceOnItsLine(t *testing.T) {
	problems := problemsOf(t, faulty)
	found := map[int]string{}
	for _, p := range problems {
		found[p.Line] += p.Says
	}
	for i, line := range strings.Split(faulty, "\n") {
		if _, want, isFaulty := strings.Cut(line, " # "); isFaulty {
			assert.Contains(t, found[i+1], want, line)
		} else {
			assert.Empty(t, found[i+1], line)
		}
	}
	assert.NotContains(t, problems.Error(), "c2VjcmV0")
}

func TestAMistakeInAnExpressionHasItsOwnLineAndColumn(t *testing.T) {
	problems := problemsOf(t, `inputs:
  docs:
    id: body.id
    map:
      - when: >-
          body.a == "é"
          && nope
        each: body.l + nope
        emit: {type: resource-deleted, data: {resource: "é:${item}-${ nope }"}}
`)
	var places []string
	for _, p := range problems {
		places = append(places, fmt.Sprint(p.Line, ":", p.Column))
	}
	assert.Equal(t, []string{"7:14", "8:24", "9:71"}, places)
	assert.Regexp(t, `^m\.yaml:7:14: when: undeclared reference`, problems.Error())
}

func TestAFileThatIsNoMapping(t *testing.T) {
	bomb := "a0: &a0 [x, x]\n"
	for i := range 40 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d, *a%[2]d]\n", i+1, i)
	}
	for text, want := range map[string]string{
		"# nothing\n":                 "m.yaml:1: the file is empty",
		"- a":                         "the file has no keys",
		"inputs:":                     "names none",
		"inputs: {a: }":               "the input has no keys",
		"inputs:\n  a: {b: ${c}}":     "not valid YAML",
		"inputs: &a {b: *a}":          "aliases",
		bomb:                          "aliases",
		contractFile + "---\ninputs:": "m.yaml:19:1: this is a second YAML document",
	} {
		assert.ErrorContains(t, problemsOf(t, text), want)
	}
}

func TestAFileReadsAlikeHoweverItIsSaved(t *testing.T) {
	windows := strings.ReplaceAll(contractFile, "\n", "\r\n")
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	require.NoError(t, err)
	want := mapped(t, load(t, contractFile), shared)
	for _, text := range []string{windows, wide, "\ufeff" + contractFile, "---\n" + contractFile} {
		assert.Equal(t, want, mapped(t, load(t, text), shared))
	}
}

func TestWhatCouldLetACopyCountAgain(t *testing.T) {
	file := func(keys string) string {
		return `inputs: {a: {` + keys + `map: [{emit: {type: resource-deleted, data: "${body}"}}]}}`
	}
	const github = "signature: {scheme: github, secret_env: S}, "
	const standard = "signature: {scheme: standard-webhooks, secret_env: S}, "
	assert.ErrorContains(t, problemsOf(t, file(github)), "neither id nor time")
	assert.ErrorContains(t, problemsOf(t, file(github+"time: headers.date, ")), "only the body")
	for keys, want := range map[string]string{
		"":                                "HTTP will refuse",
		github + "id: headers.delivery, ": "only the body",
		standard + "time: headers.at, ":   "each attempt",
	} {
		m, err := mapping.Parse("m.yaml", []byte(file(keys)))
		require.NoError(t, err)
		assert.ErrorContains(t, mapping.Problems(m.Warnings()), want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(contractFile, shared)
	f.Add(faulty, "{}")
	f.Fuzz(func(t *testing.T, file, body string) {
		m, err := mapping.Parse("m.yaml", []byte(file))
		if err != nil {
			return
		}
		m.Test()
		emitted, _ := send(m.Inputs()[0], body)
		for _, event := range emitted {
			encoded, err := event.MarshalJSON()
			require.NoError(t, err)
			require.NoError(t, event.UnmarshalJSON(encoded))
		}
	})
}
