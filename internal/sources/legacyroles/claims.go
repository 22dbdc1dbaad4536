package legacyroles

import (
	"cmp"
	"errors"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/keycloak"
	"github.com/tuplesync/tuplesync/internal/sources/backfill"
)

// source names the events of this backfill.
const source = "keycloak"

// claim is one grant that a role stands for, with the facts that would state it.
type claim struct {
	grant  tuple.Key
	holder *keycloak.User
	facts  []fact.Fact
}

// reading is a legacy role, held against the live model.
type reading struct {
	// claims are those of the enabled holders.
	claims []claim
	// unsafe says why the role has no safe equivalent for those in left, who may be nobody.
	unsafe string
	left   []*keycloak.User
	// disabled and unidentified get nothing, whatever the role means.
	disabled, unidentified []*keycloak.User
}

// read works out what a legacy role gives to whom.
func (t Translator) read(rows *backfill.Rows, role *keycloak.Role) (r reading) {
	m := t.meaningOf(role.Name)
	holders := role.Holders()
	// A role that no user could be given, as under a model without its type, is unsafe as a whole.
	if _, err := m.claimsOf(rows, &keycloak.User{ID: "anyone"}); err != nil {
		m.unsafe = err.Error()
	}
	if m.unsafe != "" {
		return reading{unsafe: m.unsafe, left: holders}
	}
	for _, holder := range holders {
		switch {
		case !holder.Enabled:
			r.disabled = append(r.disabled, holder)
		case holder.ID == "":
			r.unidentified = append(r.unidentified, holder)
		default:
			claims, err := m.claimsOf(rows, holder)
			r.claims = append(r.claims, claims...)
			if err != nil {
				r.unsafe = cmp.Or(r.unsafe, err.Error())
				r.left = append(r.left, holder)
			}
		}
	}
	return r
}

// claimsOf returns all of a holder's claims or none, and then why a worker would reject one.
func (m meaning) claimsOf(rows *backfill.Rows, holder *keycloak.User) (claims []claim, _ error) {
	if strings.Contains(holder.ID, "#") {
		// The parser would take the subject for a userset.
		return nil, errors.New("a user's id holds #")
	}
	for _, grant := range m.grantsTo(holder) {
		facts, err := rows.Facts(dataOf(grant))
		if err != nil {
			return nil, err
		}
		claims = append(claims, claim{grant: grant, holder: holder, facts: facts})
	}
	return claims, nil
}

// whyUnsafe lists every holder who is left out.
func (r reading) whyUnsafe() string {
	names := make([]string, len(r.left))
	for i, holder := range r.left {
		names[i] = nameOf(holder)
	}
	holders := cmp.Or(strings.Join(names, ", "), "nobody")
	if len(r.claims) > 0 {
		return "no safe equivalent for some (" + r.unsafe + "); of those, held by " + holders
	}
	return "no safe equivalent (" + r.unsafe + "); held by " + holders
}

func nameOf(user *keycloak.User) string {
	about := cmp.Or(user.ID, "no id")
	if !user.Enabled {
		about += ", disabled"
	}
	return user.Username + " (" + about + ")"
}
