package scope

import (
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/client"
)

func TestAQuestionIsOfOneSubjectThatTheModelKnows(t *testing.T) {
	live := modelWith("user")
	check := func(subject, relation string) error {
		return Question{Subject: subject, Type: adminType, Relation: relation}.check(live)
	}
	require.NoError(t, check("user:anne", adminRelation))
	tooLong := "user:" + strings.Repeat("a", 600)
	for _, subject := range []string{"anne", "user:", "user:*", "user:a#b", "user:a b", tooLong} {
		assert.ErrorContains(t, check(subject, adminRelation), "is not one subject", subject)
	}
	assert.ErrorContains(t, check("usr:anne", adminRelation), "a type that the model lacks")
	assert.ErrorContains(t, check("user:anne", "gone"), `no relation "gone"`)
}

func TestASignedScopeIsBoundToItsSubject(t *testing.T) {
	key := strings.Repeat("k", minKeyBytes)
	r, err := NewResolver(Settings{SigningKey: key, TokenLife: time.Hour})
	require.NoError(t, err)
	token, err := r.Sign(Question{Subject: "user:anne"}, client.Scope{})
	require.NoError(t, err)

	claims := jwt.MapClaims{}
	keyOf := func(*jwt.Token) (any, error) { return []byte(key), nil }
	_, err = jwt.ParseWithClaims(token, claims, keyOf,
		jwt.WithSubject("user:anne"), jwt.WithAudience(audience), jwt.WithExpirationRequired())
	require.NoError(t, err)
	assert.Equal(t, "empty", claims["scope"])
	assert.Equal(t, []any{}, claims["ids"])
}

func TestAWeakKeyOrAShortLifeIsRefused(t *testing.T) {
	key := strings.Repeat("k", minKeyBytes)
	for _, settings := range []Settings{
		{SigningKey: key[1:], TokenLife: time.Hour},
		{SigningKey: key, TokenLife: time.Millisecond},
	} {
		_, err := NewResolver(settings)
		assert.ErrorContains(t, err, "needs at least 32 bytes")
	}
}
