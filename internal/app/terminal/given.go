package terminal

import (
	"os"
	"slices"

	"github.com/alecthomas/kong"
)

// WasGiven reports whether a flag was typed or has its variable set, and so is not at its default.
func WasGiven(parsed *kong.Context, name string) bool {
	for _, step := range parsed.Path {
		if step.Flag != nil && step.Flag.Name == name {
			return true
		}
	}
	isSet := func(variable string) bool { return os.Getenv(variable) != "" }
	return slices.ContainsFunc(parsed.Flags(), func(flag *kong.Flag) bool {
		return flag.Name == name && slices.ContainsFunc(flag.Envs, isSet)
	})
}
