package mapping_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/mapping"
)

const contractFile = `inputs:
  docs:
    stream: APP
    id: body.id
    time: body.at
    map:
      - when: body.type == "document.moved"
        emit:
          type: grants-set
          data: {resource: "document:${body.document}", grants: {parent: ["folder:${body.folder}"]}}
      - when: body.type == "document.shared"
        each: body.people
        emit:
          type: grant-changed
          data: {subject: "user:${item}", relation: viewer, resource: "document:${body.document}",
                 action: grant}
tests:
  - {input: docs, body: {type: other}, emits: []}
`

const shared = `{"id": "m1", "at": "2026-03-01T11:00:00+01:00", "type": "document.shared",
	"document": "plan", "people": ["anne", "bob"]}`

func load(t testing.TB, text string) *mapping.Input {
	t.Helper()
	m, err := mapping.Parse("m.yaml", []byte(text))
	require.NoError(t, err)
	return m.Inputs()[0]
}

// emitting is an input with one entry, whose data is on line 6.
func emitting(t testing.TB, eventType, data string) *mapping.Input {
	t.Helper()
	const file = "inputs:\n  app:\n    map:\n    - emit:\n        type: %s\n        data: %s\n"
	return load(t, fmt.Sprintf(file, eventType, data))
}

func send(in *mapping.Input, body string) ([]events.Event, error) {
	return in.Map(mapping.Message{Body: []byte(body), DefaultID: "d"})
}

func mapped(t *testing.T, in *mapping.Input, body string) []events.Event {
	t.Helper()
	emitted, err := send(in, body)
	require.NoError(t, err)
	return emitted
}

func refused(t *testing.T, in *mapping.Input, body string) *mapping.Error {
	t.Helper()
	emitted, err := send(in, body)
	var failure *mapping.Error
	require.ErrorAs(t, err, &failure, "%.200s", body)
	assert.Empty(t, emitted)
	return failure
}

func dataOf(t *testing.T, event events.Event) string {
	text, err := json.Marshal(event.Data)
	require.NoError(t, err)
	return string(text)
}

// valueOf evaluates an expression, by way of a condition's context.
func valueOf(t *testing.T, expression string, message mapping.Message) (any, error) {
	t.Helper()
	in := emitting(t, "grant-changed", `{subject: "u:a", relation: r, resource: "d:a", `+
		`action: grant, condition: {name: c, context: {v: '${`+expression+`}'}}}`)
	message.DefaultID = "d"
	emitted, err := in.Map(message)
	if err != nil {
		return nil, err
	}
	return emitted[0].Data.(events.GrantChanged).Condition.Context["v"], nil
}

func TestAMessageGivesEventsWithItsSourceTimeAndID(t *testing.T) {
	in := load(t, contractFile)
	assert.Equal(t, []string{"grant-changed", "grants-set"}, in.Types())
	emitted := mapped(t, in, shared)
	require.Len(t, emitted, 2)
	for i, subject := range []string{"user:anne", "user:bob"} {
		assert.Equal(t, "docs", emitted[i].Source)
		assert.Equal(t, time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC), emitted[i].Time)
		assert.Equal(t, events.GrantChanged{
			Subject: subject, Relation: "viewer", Resource: "document:plan", Action: "grant",
		}, emitted[i].Data)
	}
	assert.Empty(t, mapped(t, in, `{"type": "other"}`), "it needs no id and no time")
}

func TestAnErrorNamesItsPlaceAndNothingIsEmitted(t *testing.T) {
	failure := refused(t, load(t, contractFile), strings.Replace(shared, "bob", "x#member", 1))
	assert.Equal(t, "m1", failure.MessageID)
	assert.Contains(t, failure.Error(),
		"input docs, entry 2, item 2, data.subject (mapping line 15): `item` is \"x#member\"")
}

func TestWhatIsMissingOrNullIsAnError(t *testing.T) {
	in := load(t, contractFile)
	for field, cases := range map[string][]string{
		"type":     {"when"},
		"people":   {"each", `null`, `{}`, `"anne"`},
		"document": {"data.resource", `null`, `""`},
		"id":       {"id", `null`, `""`, `[]`, `true`, `"a\n"`, strings.Repeat("1", 1000)},
		"at": {"time", `null`, `""`, `1772359200`, `"2026-03-01T10:00:00"`,
			`"0001-01-01T00:00:00Z"`, `"1970-01-01T00:00:00Z"`},
	} {
		without := strings.Replace(shared, `"`+field+`"`, `"other"`, 1)
		assert.Equal(t, cases[0], refused(t, in, without).Field)
		for _, value := range cases[1:] {
			body := `{"` + field + `": ` + value + "," + without[1:]
			assert.Equal(t, cases[0], refused(t, in, body).Field, body)
		}
	}
}

func TestNullNeverWidensAGrantOrEmptiesAList(t *testing.T) {
	const grant = `{subject: "u:a", relation: r, resource: "d:a", action: grant, `
	for _, c := range []struct{ eventType, data, field string }{
		{"grant-changed", grant + `expires_at: "${body.v}"}`, "data.expires_at"},
		{"grant-changed", grant + `expires_at: "${body.?v}"}`, "data.expires_at"},
		{"grant-changed", grant + `condition: "${body.v}"}`, "data.condition"},
		{"grant-changed", grant + `origin: "${body.v}"}`, "data.origin"},
		{"grants-set", `{resource: "d:a", grants: {r: "${body.v}"}}`, "data.grants.r"},
		{"grants-set", `{resource: "d:a", grants: {r: "${body.v.map(x, x)}"}}`, "data.grants.r"},
		{"grants-set", `{resource: "d:a", grants: "${body}"}`, "data.grants.v"},
		{"datasource-created", `{datasource_id: a, shared_with: "${body.v}"}`, "data.shared_with"},
		{"team-membership-changed", `{team: a, members: [], complete: "${body.v}"}`,
			"data.complete"},
		{"team-membership-changed",
			`{team: a, members: '${[{"subject": "u:a", "role": "admin", "expires_at": body.v}]}'}`,
			"data.members[0].expires_at"},
	} {
		failure := refused(t, emitting(t, c.eventType, c.data), `{"v": null}`)
		assert.Equal(t, c.field, failure.Field, c.data)
		assert.Equal(t, 6, failure.Line)
	}
}

func TestOnlyAnOptionalLeavesAFieldOut(t *testing.T) {
	in := emitting(t, "datasource-created", `{origin: "${unlessNull(body.?origin)}", `+
		`datasource_id: 007, owner: "${body.?owner}", shared_with: ["${body.?first}", "u:b"]}`)
	for body, want := range map[string]string{
		`{}`:                              `"shared_with": ["u:b"]`,
		`{"origin": null, "owner": null}`: `"shared_with": ["u:b"], "owner": null`,
		`{"origin": "o", "first": "u:a"}`: `"shared_with": ["u:a", "u:b"], "origin": "o"`,
	} {
		assert.JSONEq(t, `{"datasource_id": "007", `+want+"}", dataOf(t, mapped(t, in, body)[0]))
	}
}

func TestAValueInsideAStringIsAValidID(t *testing.T) {
	for _, subject := range []string{
		`"user:${body.v}"`,
		`'${"user:" + body.v}'`,
		`'${body.?kind.orValue("user") + ":" + body.v}'`,
		`'${(has(body.group) ? "group:" : "user:") + body.v + (has(body.group) ? "#member" : "")}'`,
	} {
		in := emitting(t, "grants-set", `{resource: "d:a", grants: {r: [`+subject+`]}}`)
		for value, want := range map[string]string{
			`"anne@example.com"`: "anne@example.com", `"é\"\\"`: `é"\`, `-7`: "-7", `1e3`: "1000",
			`9007199254740993`: "9007199254740993", `18446744073709551615`: "18446744073709551615",
			`108204268033311374519`: "108204268033311374519",
		} {
			set := mapped(t, in, `{"v": `+value+`}`)[0].Data.(events.GrantsSet)
			assert.Equal(t, []string{"user:" + want}, set.Grants["r"])
		}
		for _, value := range []string{
			`"*"`, `"a/*"`, `"a#member"`, `"a:b"`, `"a b"`, `"a\u00a0"`, `"a\u0000"`, `""`,
			`null`, `[]`, `["a"]`, `{}`, `true`, `1.5`, `9007199254740993.0`, `1e21`,
		} {
			assert.Equal(t, "data.grants.r[0]", refused(t, in, `{"v": `+value+`}`).Field)
		}
	}
}

func TestOnlyTheFileMakesAUsersetOrAWildcardInAString(t *testing.T) {
	in := emitting(t, "grants-set", `{resource: "d:a", grants: {"${body.r}": ["public/${body.t}", `+
		`"g:${body.t}#member", '${"g:" + (body.t + "#admin")}'], other: []}}`)
	assert.JSONEq(t, `{"resource": "d:a", "grants": {"other": [],
		"viewer": ["public/user", "g:user#member", "g:user#admin"]}}`,
		dataOf(t, mapped(t, in, `{"r": "viewer", "t": "user"}`)[0]))
	assert.Contains(t, refused(t, in, `{"r": "other", "t": "a"}`).Problem, "comes twice")
	assert.Contains(t, refused(t, in, `{"r": "a#b", "t": "a"}`).Problem, "an id can't hold")
}

func TestAListThatAnExpressionBuildsHasValidIDs(t *testing.T) {
	in := emitting(t, "grants-set", `{resource: "d:a", grants: `+
		`{r: '${body.filter(g, "urn:" + g != "urn:a b").map(g, "group:" + g) + ["user:a"]}'}}`)
	set := mapped(t, in, `["a b", "sales"]`)[0].Data.(events.GrantsSet)
	assert.Equal(t, []string{"group:sales", "user:a"}, set.Grants["r"])
	assert.Contains(t, refused(t, in, `["sales#admin"]`).Problem, "an id can't hold")
}

func TestNoWayOfBuildingASubjectLetsAValueMakeAUserset(t *testing.T) {
	for _, expression := range []string{
		`"group:%s".format([body.v])`,
		`"%s:%s".format(["group", body.v])`,
		`"group:%s".format(body.list)`,
		`"group:%s".format([bytes(body.v)])`,
		`["group", body.v].join(":")`,
		`(["group"] + body.list).join(":")`,
		`["group:", body.v].join()`,
		`"group:ID".replace("ID", body.v)`,
		`regex.replace("group:ID", "ID", body.v)`,
		`body.path.replace("groups/", "group:")`,
		`regex.replace(body.path, "^groups/(.*)$", r"group:\1")`,
		`("group:" + body.v).trim()`,
		`string("group:" + body.v)`,
		`["group:" + body.v][0]`,
		`body.list.map(g, "group:" + g).first()`,
		`{"s": "group:" + body.v}.s`,
		`cel.bind(prefix, "group:", prefix + body.v)`,
		`{"g": "group:"}[body.kind] + body.v`,
	} {
		in := emitting(t, "grants-set", `{resource: "d:a", grants: {r: ['${`+expression+`}']}}`)
		const body = `{"kind": "g", "v": "ID", "list": ["ID"], "path": "groups/ID"}`
		set := mapped(t, in, strings.ReplaceAll(body, "ID", "sales"))[0].Data.(events.GrantsSet)
		assert.Equal(t, []string{"group:sales"}, set.Grants["r"], expression)
		_, err := send(in, strings.ReplaceAll(body, "ID", "sales#admin"))
		assert.ErrorContains(t, err, "an id can't hold", expression)
	}
}

func TestTextThatIsMadeSafeOrOnlyComparedIsNotHeldToBeAnID(t *testing.T) {
	for expression, want := range map[string]string{
		`"g:%s#%s".format([escape(body.v), "member"])`:            "g:a%20b#member",
		`"g:%d".format([7])`:                                      "g:7",
		`"g:" + escape("%s:%s".format([body.v, body.v]))`:         "g:a%20b%3Aa%20b",
		`"g:" + [body.v, body.v].join(" ").replace(" ", "_")`:     "g:a_b_a_b",
		`("urn:" + body.v).endsWith("b") ? "g:a" : "g:b"`:         "g:a",
		`{"urn:a b": "g:a"}["urn:" + body.v]`:                     "g:a",
		`(body.sets + ["u:a"])[0]`:                                "g:a#member",
		`"groups/a/all".replace("groups/", "g:") + "#member"`:     "g:a/all#member",
		`regex.replace("a", "^(.*)$", r"g:\1#member")`:            "g:a#member",
		`cel.bind(prefix, "g:", prefix + escape(body.v) + "#me")`: "g:a%20b#me",
	} {
		in := emitting(t, "grants-set", `{resource: "d:a", grants: {r: ['${`+expression+`}']}}`)
		set := mapped(t, in, `{"v": "a b", "sets": ["g:a#member"]}`)[0].Data.(events.GrantsSet)
		assert.Equal(t, []string{want}, set.Grants["r"], expression)
	}
}

func TestAWholeValueKeepsItsType(t *testing.T) {
	in := emitting(t, "team-membership-changed",
		`{team: "${body.team}", members: "${body.members}", complete: "${body.all}"}`)
	const rest = `"all": true, "members": [{"subject": "team:b#member", "role": "ADMIN"}]}`
	assert.Equal(t, events.TeamMembershipChanged{
		Team: "a", Complete: true,
		Members: []events.Member{{Subject: "team:b#member", Role: "admin"}},
	}, mapped(t, in, `{"team": "a", `+rest)[0].Data)
	assert.Contains(t, refused(t, in, `{"team": 7, `+rest).Problem, "write id(...) around it")

	failure := refused(t, in, `{"team": "a", `+strings.Replace(rest, "ADMIN", "boss", 1))
	assert.Equal(t, "data.members[0].role", failure.Field)
	assert.Contains(t, failure.Problem, `"boss" is unknown`)
}

func TestBracesAndQuotesInsideAString(t *testing.T) {
	for written, want := range map[string]string{
		`a${{"k": "}"}["k"]}b`:     "a}b",
		`${"\"}"}${r"\"}`:          `"}\`,
		`${"""a"}"""}-${'${'}`:     `a"}-${`,
		`$${body.v} $5 ${1 + 1} }`: "${body.v} $5 2 }",
	} {
		quoted := "'" + strings.ReplaceAll(written, "'", "''") + "'"
		in := emitting(t, "datasource-created", "{datasource_id: a, origin: "+quoted+"}")
		assert.Equal(t, want, mapped(t, in, "{}")[0].Data.(events.DatasourceCreated).Origin)
	}
}

func TestExpressions(t *testing.T) {
	message := mapping.Message{
		Subject: "app.docs.moved",
		Headers: map[string][]string{
			"X-Event": {"push"}, "accept": {"a"}, "Accept": {"b"},
			"Authorization": {"Bearer s"}, "X-Hub-Signature-256": {"s"}, "cookie": {"s"},
		},
		Body: []byte("\ufeff" + `{"n": 3, "s": "{\"on\": false}", "l": ["b", "a", "b"], "e": {},
			"o": {"z": 1, "y": {"x": null}}, "ms": 1772359200123}`),
	}
	for expression, want := range map[string]any{
		`subject.split(".")[2]`:                                     "moved",
		`headers["x-EVENT"] + headers.accept`:                       "pushb, a",
		`headers.map(h, h)`:                                         []any{"accept", "x-event"},
		`has(body.o.y.x) && !has(body.o.w) && "z" in body.o`:        true,
		`body.?a.?b.orValue("none")`:                                "none",
		`body.n > 2.5 && body.n == 3.0 && body.n in [1, 3]`:         true,
		`parseJSON(body.s).on`:                                      false,
		`parseJSON(base64.decode("WzFd"))`:                          []any{1.0},
		`body.l.sort().distinct().join("+")`:                        "a+b",
		`(body.l + body.l).slice(2, 4) == ["b", "b"]`:               true,
		`[body.l, ["c"]].flatten().size()`:                          4.0,
		`["b", "a", "b"] == body.l && body.l == body.l`:             true,
		`{"x": null} == body.o.y && body.o.y == {"x": null}`:        true,
		`type(body.o) == map && type(body.l) == list`:               true,
		`optional.ofNonZeroValue(body.e).hasValue()`:                false,
		`body.o.transformList(k, v, k)`:                             []any{"y", "z"},
		`body.l.sortBy(x, x).first()`:                               "a",
		`body.l.transformMapEntry(i, v, {string(i): v})["1"]`:       "a",
		`cel.bind(x, body.n, x * x)`:                                9.0,
		`[1].map(item, item + 1)`:                                   []any{2.0},
		`regex.extract(subject, "^app\\.(\\w+)")`:                   "docs",
		`regex.replace(subject, "\\.", "/")`:                        "app/docs/moved",
		`"%s-%d".format([subject.replace("app.", ""), body.n])`:     "docs.moved-3",
		`escape("a b:c#d*%é") + id(body.n)`:                         "a%20b%3Ac%23d%2A%25é3",
		`fromMillis(body.ms)`:                                       "2026-03-01T10:00:00.123Z",
		`fromSeconds("1772359200.123") + duration("1h")`:            "2026-03-01T11:00:00.123Z",
		`timestamp(body.ms / 1000)`:                                 "2026-03-01T10:00:00Z",
		`parseTime("Sun, 01 Mar 2026 10:00:00 GMT")`:                "2026-03-01T10:00:00Z",
		`duration("90m")`:                                           "5400s",
		`{"e": 1, "d": 1, "c": 1, "b": 1, "a": 1}.map(k, k).join()`: "abcde",
	} {
		got, err := valueOf(t, expression, message)
		assert.NoError(t, err, expression)
		assert.Equal(t, want, got, expression)
	}
	for expression, want := range map[string]string{
		`fromMillis(body.ms / 1000)`:    "use fromSeconds",
		`fromSeconds(body.ms)`:          "use fromMillis",
		`escape("")`:                    "is empty",
		`parseJSON(subject)`:            "not valid JSON",
		`body.l[3]`:                     "index out of bounds",
		`body.ms * 10000 + 1`:           "would change",
		`headers["author" + "ization"]`: "no such key",
		`body.n + body.s`:               "of another type",
		`1.0 / (double(body.n) - 3.0)`:  "must be JSON",
	} {
		_, err := valueOf(t, expression, message)
		assert.ErrorContains(t, err, want, expression)
	}
}

func TestAMessageHasTheLimitsOfAnEvent(t *testing.T) {
	in := emitting(t, "resource-deleted", `{resource: "d:a"}`)
	nested := func(depth int) string {
		return strings.Repeat("[", depth) + strings.Repeat("]", depth)
	}
	mapped(t, in, nested(events.MaxDepth))
	mapped(t, in, numbers(events.MaxListItems))
	for body, want := range map[string]string{
		nested(events.MaxDepth + 1):      "32 levels",
		numbers(events.MaxListItems + 1): "10000 items",
		`{"a": 1, "\u0061": 2}`:          "duplicate",
		"\"\xff\"":                       "UTF-8",
		`{"a": 1} {}`:                    "one value",
		`{"a": [1,`:                      "not valid JSON",
		`{"a": 1e999}`:                   "out of range",
		" ":                              "is empty",
	} {
		failure := refused(t, in, body)
		assert.Equal(t, "body", failure.Field)
		assert.Contains(t, failure.Problem, want)
		assert.False(t, failure.TooLarge)
	}
	assert.True(t, refused(t, in, "1"+strings.Repeat(" ", events.MaxBytes)).TooLarge)
}

// numbers is a JSON list of the first few.
func numbers(count int) string {
	all := make([]int, count)
	for i := range all {
		all[i] = i
	}
	text, _ := json.Marshal(all)
	return string(text)
}

func TestTheLongestListMapsAndOneMoreEventDoesNot(t *testing.T) {
	const entry = `    - each: body
      emit:
        type: grant-changed
        data: {subject: "user:${item}", relation: r, resource: "d:a", action: grant}
`
	const file = "inputs:\n  app:\n    map:\n" + entry
	assert.Len(t, mapped(t, load(t, file), numbers(mapping.MaxEvents)), mapping.MaxEvents)
	failure := refused(t, load(t, file+entry), numbers(mapping.MaxEvents/2+1))
	assert.Contains(t, failure.Problem, "limit of 10000 events")
}

func TestALongCompleteListIsSplit(t *testing.T) {
	in := emitting(t, "grants-set", `{resource: "d:a", grants: `+
		`{a: '${body.map(n, "user:" + n)}', b: '${body.map(n, "user:" + n)}'}}`)
	parts := mapped(t, in, numbers(6000))
	require.Len(t, parts, 2)
	assert.Equal(t, events.Part{Number: 2, Count: 2}, parts[1].Data.(events.GrantsSet).Part)
	assert.NotEqual(t, parts[0].ID, parts[1].ID)
}

func TestCostIsBounded(t *testing.T) {
	message := mapping.Message{Body: []byte(`{"l": ` + numbers(10_000) + `, "s": "` +
		strings.Repeat("a", 500_000) + `"}`)}
	doubling := "body.l"
	for range 30 {
		doubling = "cel.bind(x, " + doubling + ", [x, x])"
	}
	for _, expression := range []string{
		`body.l.all(a, body.l.all(b, true)) || true`,
		`body.l.filter(a, -1 in body.l)`,
		`body.l.map(a, body.s)`,
		`body.l.map(a, body.s + "x").size()`,
		`body.l.map(a, body.s).join().size()`,
		`body.l.map(a, "x").join(body.s).size()`,
		`body.l.map(a, body.s.size())`,
		`body.l.map(a, body.s.split("")).size()`,
		`body.l.map(a, lists.range(10000)).size()`,
		`body.l.exists(a, body.l != body.l)`,
		`body.l.distinct().size()`,
		`body.s.replace("a", body.s).size()`,
		`body.s.indexOf(body.s.substring(250000) + "b")`,
		`body.s.matches("(a{1,30}){1,30}b")`,
		`regex.extractAll(body.s, "a*b|a").size()`,
		doubling,
	} {
		_, err := valueOf(t, expression, message)
		assert.ErrorContains(t, err, "cost limit", expression)
	}
	size, err := valueOf(t, `body.l.filter(n, n % 2 == 0).map(n, {"a": "u" + string(n)}).size()`,
		message)
	require.NoError(t, err)
	assert.Equal(t, 5000.0, size)
}

func TestAnInputIsSafeForConcurrentUse(t *testing.T) {
	in := load(t, contractFile)
	var group sync.WaitGroup
	for worker := range 8 {
		body := strings.Replace(shared, "plan", fmt.Sprint("plan", worker), 1)
		want := mapped(t, in, body)
		group.Go(func() {
			for range 200 {
				_, err := send(in, body[:len(body)/2])
				assert.Error(t, err)
				got, _ := send(in, body)
				assert.Equal(t, want, got)
			}
		})
	}
	group.Wait()
}

// BenchmarkMap has the mapping of a message, beside the parsing of the event that it gives.
func BenchmarkMap(b *testing.B) {
	in := load(b, contractFile)
	message := mapping.Message{Body: []byte(strings.Replace(shared, `, "bob"`, "", 1))}
	emitted, err := in.Map(message)
	require.NoError(b, err)
	event, err := emitted[0].MarshalJSON()
	require.NoError(b, err)
	b.Run("message", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			_, _ = in.Map(message)
		}
	})
	b.Run("event", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			_, _ = events.Parse(event)
		}
	})
}
