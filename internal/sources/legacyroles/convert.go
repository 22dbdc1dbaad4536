package legacyroles

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/keycloak"
	"github.com/tuplesync/tuplesync/internal/sources/backfill"
)

// conversion gathers what all the roles give, since several may give the same.
type conversion struct {
	rows *backfill.Rows
	// byObject has each object's grants, and a role that gives each.
	byObject map[string]map[tuple.Key]backfill.Row
	// disabled and unidentified have the roles that those users get nothing for.
	disabled, unidentified map[*keycloak.User][]string
}

// Convert plans the events that give what a realm's legacy roles gave.
func (t Translator) Convert(
	ctx context.Context, b *backfill.Backfill, realm *keycloak.Realm,
) error {
	var err error
	b.View(func(v projection.View) { err = backfill.Ready(v) })
	if err != nil {
		return err
	}
	for _, gap := range realm.Gaps {
		b.Report.Skip("realm", realm.Name, gap)
	}
	c := conversion{
		rows:         b.Rows(source),
		byObject:     map[string]map[tuple.Key]backfill.Row{},
		disabled:     map[*keycloak.User][]string{},
		unidentified: map[*keycloak.User][]string{},
	}
	for _, role := range legacyRolesOf(realm) {
		c.add(role, t.read(c.rows, role))
	}
	c.skipUsers(c.disabled, "not enabled")
	c.skipUsers(c.unidentified, "the file has no id for this user (the Admin API has)")
	for _, object := range slices.Sorted(maps.Keys(c.byObject)) {
		if err := c.rows.Take(ctx, strongest(c.byObject[object])); err != nil {
			return err
		}
	}
	return c.rows.Finish(ctx)
}

func legacyRolesOf(realm *keycloak.Realm) []*keycloak.Role {
	isOther := func(role *keycloak.Role) bool { return !IsLegacy(role) }
	return slices.DeleteFunc(realm.Roles(), isOther)
}

func (c conversion) add(role *keycloak.Role, r reading) {
	if r.unsafe != "" {
		c.rows.Report.Skip("role", role.Name, r.whyUnsafe())
	}
	for _, user := range r.disabled {
		c.disabled[user] = append(c.disabled[user], role.Name)
	}
	for _, user := range r.unidentified {
		c.unidentified[user] = append(c.unidentified[user], role.Name)
	}
	for _, claim := range r.claims {
		object := claim.grant.Object
		if c.byObject[object] == nil {
			c.byObject[object] = map[tuple.Key]backfill.Row{}
		}
		id := role.Name + " of " + claim.holder.Username
		row := backfill.Row{Where: "role", ID: id, Data: dataOf(claim.grant)}
		c.byObject[object][claim.grant] = row
		if c.losesTie(claim) {
			c.rows.Report.Skip("role", id, "an earlier backfill gave the role member, which wins "+
				"at the same instant: publish team-membership-changed to make this user an admin")
		}
	}
}

// losesTie reports whether a team's admin stays a member for no other reason than that another
// backfill came first. Whatever else the ledger has a word on was decided by a real event.
func (c conversion) losesTie(claim claim) (loses bool) {
	if tuple.Type(claim.grant.Object) != teamType || claim.grant.Relation != admin {
		return false
	}
	c.rows.View(func(v projection.View) {
		held, found := v.Facts.Get(claim.facts[0].Key)
		loses = found && held.Time == claim.facts[0].Time && held.Level != claim.facts[0].Level &&
			!v.Ended(held) && !v.Judge(claim.grant).Present
	})
	return loses
}

func (c conversion) skipUsers(roles map[*keycloak.User][]string, why string) {
	for _, user := range keycloak.SortedUsers(maps.Keys(roles)) {
		reason := why + ", so nothing is given for " + strings.Join(roles[user], ", ")
		c.rows.Report.Skip("user", user.Username, reason)
	}
}

// strongest returns one object's rows in order. A subject has one role in a team, so an admin's
// role of member is left out.
func strongest(grants map[tuple.Key]backfill.Row) (rows []backfill.Row) {
	for _, grant := range slices.SortedFunc(maps.Keys(grants), tuple.Compare) {
		_, isAdmin := grants[tuple.Key{User: grant.User, Relation: admin, Object: grant.Object}]
		if tuple.Type(grant.Object) != teamType || grant.Relation == admin || !isAdmin {
			rows = append(rows, grants[grant])
		}
	}
	return rows
}
