// Package version says which build this is.
package version

import "runtime/debug"

// release is set by the linker in release builds.
var release string

// String returns the release, the module's version, or "dev".
func String() string {
	module := ""
	if info, ok := debug.ReadBuildInfo(); ok {
		module = info.Main.Version
	}
	return choose(release, module)
}

func choose(release, module string) string {
	switch {
	case release != "":
		return release
	case module != "" && module != "(devel)":
		return module
	}
	return "dev"
}
