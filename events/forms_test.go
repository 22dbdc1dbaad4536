package events_test

import (
	"encoding/base64"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/tuplesync/tuplesync/events"
)

const (
	cafe       = `{"datasource_id": "café"}`
	cafeLatin1 = "{\"datasource_id\": \"caf\xe9\"}"
)

type header = map[string][]string

type form struct {
	header header
	body   string
}

// structured is a deletion with some more attributes.
func structured(attributes string, values ...any) form {
	const start = `{"id": "a b", "source": "s", "type": "datasource-deleted", `
	return form{body: start + fmt.Sprintf(attributes, values...) + "}"}
}

// binary is a deletion with some headers added or replaced.
func binary(body string, more header) form {
	all := header{"ce-id": {"a%20b"}, "CE-Source": {"s"}, "Ce-Type": {"datasource-deleted"}}
	maps.Copy(all, more)
	return form{header: all, body: body}
}

func (f form) with(h header) form { return form{header: h, body: f.body} }

func (f form) inspect() (events.Reading, error) { return events.Inspect(f.header, []byte(f.body)) }

func encoded(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

func TestEveryFormOfAnEventReadsAlike(t *testing.T) {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewEncoder().String(cafe)
	require.NoError(t, err)
	wrapped := encoded(cafe)[:8] + "\r\n" + strings.TrimRight(encoded(cafe)[8:], "=")
	plain := structured(`"data": %s`, cafe)
	for format, forms := range map[int][]form{
		1: {
			plain,
			plain.with(header{"content-type": {"Application/CloudEvents+JSON"}, "ce-id": {"x"}}),
			structured(`"data": %s, "datacontenttype": "application/x+json; charset=UTF-8"`, cafe),
			structured(`"data": %s, "time": null, "subject": null, "data_base64": null`, cafe),
			structured(`"data": %s, "n": 9007199254740993, "flag": true, "x": {"y": []}`, cafe),
			structured(`"data": %s, "data_base64": %q`, cafe, encoded(cafe)),
			binary(cafe, header{"ce-extension": {`"quoted"`, "twice"}}),
			binary(cafe, header{"Content-Type": {"text/plain; charset=ISO-8859-1"}}),
		},
		2: {
			structured(`"data_base64": %q`, encoded(cafe)),
			structured(`"data_base64": %q, "data": null, "datacontenttype": null`, wrapped),
			structured(`"data_base64": %q, "datacontenttype": "Text/JSON; a=b"`, encoded(cafe)),
			structured(`"data_base64": %q, "datacontenttype": "application/json;charset=latin1"`,
				encoded(cafeLatin1)),
			structured(`"data": %q, "datacontenttype": "text/plain"`, cafe),
			structured(`"data": %q, "datacontenttype": "application/vnd.app+json"`, cafe),
			plain.with(header{"ce-traceparent": {"00"}}),
			binary(cafe, header{"ce-id": {`"a\ %62"`}, "Ce-Type": {`"datasource-deleted"`}}),
			binary(cafe, header{"ce-source": {"s"}}),
			binary(cafeLatin1, header{"Content-Type": {`application/json; charset="ISO-8859-1"`}}),
			binary(utf16, header{"ce-datacontenttype": {"application/json;%20charset=utf-16"}}),
		},
	} {
		deletion := events.DatasourceDeleted{DatasourceID: "café"}
		want := events.Reading{Event: events.Event{ID: "a b", Source: "s", Data: deletion}}
		want.Format = format
		for _, f := range forms {
			reading, err := f.inspect()
			assert.NoError(t, err, "%q", f)
			assert.Equal(t, want, reading, "%q", f)
		}
	}
}

func TestAQuotedIDThatTheFirstReleaseTookKeepsItsQuotes(t *testing.T) {
	reading, err := binary(cafe, header{"ce-id": {`"a b"`}}).inspect()
	require.NoError(t, err)
	assert.Equal(t, `"a b"`, reading.Event.ID)
	assert.Equal(t, 1, reading.Format)
}

func TestAnEventInNoClearFormIsRejected(t *testing.T) {
	other := encoded(`{"datasource_id": "other"}`)
	twice := encoded(`{"datasource_id": "a", "datasource_id": "b"}`)
	deep := encoded(strings.Repeat("[", events.MaxDepth) + strings.Repeat("]", events.MaxDepth))
	unknownCharset := header{"content-type": {"application/json; charset=Shift_JIS"}}
	for want, f := range map[string]form{
		"send only one of the two": structured(`"data": %s, "data_base64": %q`, cafe, other),
		"duplicate object member":  structured(`"data_base64": %q`, twice),
		"past the limit of 32":     structured(`"data_base64": %q`, deep),
		"is not Base64":            structured(`"data_base64": "e30=e30="`),
		"is the number 7":          structured(`"data_base64": 7`),
		"invalid UTF-8":            structured(`"data_base64": %q`, encoded(cafeLatin1)),
		"is not JSON":              structured(`"data_base64": "e30", "datacontenttype": "a/xml"`),
		"send the object itself":   structured(`"data": %q`, cafe),
		"data is missing or null":  structured(`"data": null, "data_base64": null`),
		"send it once":             binary(cafe, header{"ce-source": {"t"}}),
		"is not UTF-8":             binary(cafe, header{"ce-id": {"%C0%A0"}}),
		`the charset "shiftjis"`:   binary(cafeLatin1, unknownCharset),
	} {
		event, err := events.ParseMessage(f.header, []byte(f.body))
		assert.ErrorContains(t, err, want)
		assert.Nil(t, event.Data, want)
	}
}

func conditional(action, number string) []byte {
	return wrap("grant-changed", `{"subject": "user:a", "relation": "r", "resource": "doc:d",
		"action": "`+action+`", "condition": {"name": "c", "context": {"n": [{"m": `+number+`}]}}}`)
}

func TestANumberKeepsItsValueOrIsRejected(t *testing.T) {
	for _, number := range []string{
		"0", "-0.0", "0e999999999999", "0.1", "1.50", "-2.5E-3", "0.30000000000000004", "1e18",
		"9007199254740992", "-9007199254740994", "1.7976931348623157e308", "5e-324",
		`"9007199254740993"`,
	} {
		event, err := events.Parse(conditional("grant", number))
		require.NoError(t, err)
		// What an entrance stores must pass again.
		body, err := event.MarshalJSON()
		require.NoError(t, err)
		_, err = events.Parse(body)
		assert.NoError(t, err)
	}
	for _, number := range []string{
		"9007199254740993", "-9007199254740993", "9.007199254740993e15", "9223372036854775807",
		"1152921504606846976", "1152921504606847000", "0.12345678901234567890", "1e-400",
		"1.0000000000000000001", "123456789012345678901234567890",
	} {
		_, err := events.Parse(conditional("grant", number))
		assert.ErrorContains(t, err, `data.condition.context.n "`+number+`" would change`)
		assert.ErrorContains(t, err, "as text in quotes")

		reading, err := events.Inspect(nil, conditional("grant", number))
		require.NoError(t, err, "the first release accepted it")
		assert.Error(t, reading.Doubt)
		assert.NotNil(t, reading.Event.Data)

		_, err = events.Parse(conditional("revoke", number))
		assert.NoError(t, err, "a revoke stores no condition")
	}
	_, err := events.Parse(conditional("grant", "1e999"))
	assert.ErrorContains(t, err, "a number is out of range")
}

func TestAnyDoubleOfTheStoreCanBeAdopted(t *testing.T) {
	condition := &events.Condition{Name: "c", Context: map[string]any{"n": float64(1 << 60)}}
	event := events.Event{ID: "1", Source: "s", Data: events.TupleAdopted{
		User:      "user:a",
		Relation:  "r",
		Object:    "doc:d",
		Action:    events.ActionGrant,
		Condition: condition,
	}}
	body, err := event.MarshalJSON()
	require.NoError(t, err)
	again, err := events.Parse(body)
	require.NoError(t, err)
	assert.Equal(t, event, again)
}
