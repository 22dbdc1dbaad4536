package chronicle

import (
	"encoding/base64"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/testkit/scene"
)

func TestTheQuickFilterPassesEveryWayToWriteAName(t *testing.T) {
	r := scene.After(t).Rules
	plain := `{"subject":"user:anne"}`
	encoded := base64.StdEncoding.EncodeToString([]byte(plain))
	for _, c := range []struct {
		name, body string
		want       bool
	}{
		{"user:anne", plain, true},
		{"user:anne", `{"subject":"user:\u0061nne"}`, true},
		{"user:anne", `{"data_base64":"` + encoded + `"}`, true},
		{"user:anne", strings.Join(strings.Split(plain, ""), "\x00"), true},
		{"user:a/b", `{"subject":"user:a\/b"}`, true},
		{"user:zoë", "{\"subject\":\"user:zo\xeb\"}", true},
		{"team:people#member", `{"subject":"team:people"}`, true},
		{"team:people", `{"team":"people"}`, true},
		{"data_source:hr", `{"datasource_id":"hr"}`, true},
		{"user:*", `{"subject":"PUBLIC"}`, true},
		{"public/agent", `{"subject":"public/agent"}`, true},
		{"user:bob", plain, false},
		{"user:Anne", plain, false},
	} {
		assert.Equal(t, c.want, newThing(r, c.name).mayBeIn([]byte(c.body)), c)
	}
}

func TestAnInvalidEventMentionsOnlyWhatItNamesWhole(t *testing.T) {
	r := scene.After(t).Rules
	for _, c := range []struct {
		name, body string
		want       bool
	}{
		{"user:anne", `{"data":{"members":[{"subject":"user:anne"}]}}`, true},
		{"user:anne", `{"data":{"subject":"user:anne",`, true},
		{"user:anne", `{"data":{"subject":"user:annette"}}`, false},
		{"team:a", `{"data":{"subject":"team:a#admin"}}`, true},
		{"team:a", `{"data":{"subject":"team:a#admin",`, true},
		{"team:a", `{"data":{"team":"a"}}`, true},
		{"team:a", `{"data":{"team": "a",`, true},
		{"team:a", `{"id":"a"}`, false},
		{"team:a", `{"id":"a",`, false},
		{"data_source:hr", `{"data":{"resource":"knowledge_base:hr"}}`, true},
		{"public", `{"data":{"subject":"public"}}`, true},
		{"agent:*", `{"data":{"subject":"public/agent"}}`, true},
		{"agent:*", `{"data":{"subject":"public"}}`, false},
	} {
		assert.Equal(t, c.want, newThing(r, c.name).isMentionedIn([]byte(c.body)), c)
	}
}
