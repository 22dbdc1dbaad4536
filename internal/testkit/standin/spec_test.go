package standin

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTheDescriptionCatchesWhatItDoesNotAllow(t *testing.T) {
	s := loadSpec(t)
	if s == nil {
		t.SkipNow()
	}
	const users = adminPath + "/roles/{role_name}/users"
	check := func(method, template, query string) error {
		request := httptest.NewRequestWithContext(t.Context(), method, query, nil)
		return s.checkRequest(template, request)
	}
	assert.NoError(t, check(http.MethodGet, users, "/?first=0&briefRepresentation=true"))
	assert.Error(t, check(http.MethodGet, users, "/?page=2"))
	assert.Error(t, check(http.MethodGet, users, "/?max=true"))
	assert.Error(t, check(http.MethodDelete, users, "/"))
	assert.Error(t, check(http.MethodGet, adminPath+"/roles/{role_name}/parents", "/"))

	assert.NoError(t, s.checkReply(users, []byte(`[{"enabled": true}]`)))
	assert.Error(t, s.checkReply(users, []byte(`[{"enabled": "true"}]`)))
	assert.Error(t, s.checkReply(users, []byte(`{"users": []}`)))
}
