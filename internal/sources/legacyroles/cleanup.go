package legacyroles

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/edge/keycloak"
	"github.com/tuplesync/tuplesync/internal/sources/backfill"
)

// shelfLife is how long roles are deleted on one survey, unless that survey took longer.
const shelfLife = 30 * time.Second

// CleanupReport hears of a clean-up as it goes.
type CleanupReport interface {
	// Saved names the file that has the roles which are about to be deleted.
	Saved(path string)
	// Decided is a role that is kept, or is deleted, or would be.
	Decided(Verdict)
	Progress(roles int)
}

// Cleanup deletes the legacy roles that nobody needs.
type Cleanup struct {
	Translator
	// Backfill has the store and the ledger, which are only read.
	Backfill *backfill.Backfill
	Keycloak *keycloak.Client
	Report   CleanupReport
	Apply    bool
	// SaveTo names a file that must not exist. With "", a new one is made in the working directory.
	SaveTo string
}

// Run plans, and then deletes if Apply is set.
func (c Cleanup) Run(ctx context.Context) error {
	survey, err := c.Keycloak.Survey(ctx, isAtStake)
	if err != nil {
		return err
	}
	verdicts, err := c.judge(ctx, survey.Realm)
	if err != nil {
		return err
	}
	var going []*Verdict
	for _, verdict := range verdicts {
		if c.Apply && verdict.Reason == "" {
			going = append(going, verdict)
		} else {
			c.Report.Decided(*verdict)
		}
	}
	if len(going) == 0 {
		return nil
	}
	path, err := save(c.SaveTo, survey.Name, going)
	if err != nil {
		return err
	}
	c.Report.Saved(path)
	return c.delete(ctx, going)
}

// isAtStake reports whether a deletion could take a role from anyone.
func isAtStake(role *keycloak.Role) bool {
	return IsLegacy(role) || slices.ContainsFunc(slices.Collect(maps.Keys(role.GivenBy)), IsLegacy)
}

// delete looks at each role once more just before it goes, since Keycloak has no way to delete one
// only if it is unchanged.
func (c Cleanup) delete(ctx context.Context, going []*Verdict) (err error) {
	var (
		survey  *keycloak.Survey
		staleAt time.Time
	)
	for _, verdict := range going {
		if began := time.Now(); began.After(staleAt) {
			survey, err = c.Keycloak.Survey(ctx, IsLegacy)
			if err != nil {
				return err
			}
			staleAt = time.Now().Add(max(shelfLife, time.Since(began)))
		}
		if role := survey.Role(verdict.role.RoleName); role != nil {
			verdict.Reason, err = deleteUnchanged(ctx, survey, verdict.role, role)
			if err != nil {
				return err
			}
		} else {
			verdict.Reason = "it was renamed or deleted meanwhile"
		}
		c.Report.Decided(*verdict)
	}
	return nil
}

// deleteUnchanged deletes a role, or says what it has gained since it was judged and saved.
func deleteUnchanged(
	ctx context.Context, survey *keycloak.Survey, judged, role *keycloak.Role,
) (reason string, err error) {
	if err := survey.Refresh(ctx, role); err != nil {
		return "", err
	}
	if change := gain(judged, role); change != "" {
		return change + " meanwhile: run the backfill, and then this again", nil
	}
	return "", survey.Delete(ctx, role)
}

// gain names something that a role has now, and that its verdict and its saved copy know nothing
// of. What it has lost does no harm.
func gain(before, now *keycloak.Role) string {
	if before.ID != now.ID {
		return "it was made anew"
	}
	enabled := map[string]bool{}
	for holder := range before.HoldersWithout(nil) {
		enabled[holder.ID] = holder.Enabled
	}
	for _, holder := range now.Holders() {
		switch wasEnabled, held := enabled[holder.ID]; {
		case !held:
			return nameOf(holder) + " got it"
		case holder.Enabled && !wasEnabled:
			return nameOf(holder) + " was enabled"
		}
	}
	known := linksOf(before)
	for link := range linksOf(now) {
		if !known[link] {
			return "it was " + link
		}
	}
	return ""
}

// linksOf describes each direct link of a role, which its deletion would end.
func linksOf(role *keycloak.Role) map[string]bool {
	links := map[string]bool{}
	for user := range role.Users {
		links["given to the user "+user.ID] = true
	}
	for group := range role.Groups {
		links["given to the group "+group.ID] = true
	}
	for parent := range role.GivenBy {
		links["put in the composite "+parent.String()] = true
	}
	for child := range role.Gives {
		links["made to give "+child.String()] = true
	}
	return links
}
