package internal_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const module = "github.com/tuplesync/tuplesync/"

// floors lists the wings and the public packages. Each may import only itself and those below.
var floors = []string{
	"tools",
	"integration",
	"internal/testkit",
	"cmd",
	"internal/app",
	"internal/sources",
	"internal/query",
	"internal/upkeep",
	"consumer",
	"reconcile",
	"internal/apply",
	"internal/intake",
	"client",
	"internal/edge",
	"internal/observe",
	"internal/core",
	"schemas",
	"events",
	"internal/base",
}

func floorOf(name string) int {
	return slices.IndexFunc(floors, func(floor string) bool {
		return strings.HasPrefix(name+"/", floor+"/")
	})
}

// goFile is one parsed file, with its path from the root of the project.
type goFile struct {
	path      string
	syntax    *ast.File
	positions *token.FileSet
}

func (f goFile) isTest() bool { return strings.HasSuffix(f.path, "_test.go") }

func (f goFile) imports(t *testing.T) (names []string) {
	for _, spec := range f.syntax.Imports {
		name, err := strconv.Unquote(spec.Path.Value)
		require.NoError(t, err)
		names = append(names, name)
	}
	return names
}

func goFiles(t *testing.T) (files []goFile) {
	positions := token.NewFileSet()
	err := filepath.WalkDir("..", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && name != ".." && strings.HasPrefix(entry.Name(), ".") {
			return filepath.SkipDir
		}
		if filepath.Ext(name) != ".go" {
			return nil
		}
		syntax, err := parser.ParseFile(positions, name, nil, parser.SkipObjectResolution)
		fromRoot := strings.TrimPrefix(filepath.ToSlash(name), "../")
		files = append(files, goFile{path: fromRoot, syntax: syntax, positions: positions})
		return err
	})
	require.NoError(t, err)
	require.NotEmpty(t, files)
	return files
}

func TestImportsPointOneWay(t *testing.T) {
	for _, file := range goFiles(t) {
		if file.isTest() {
			continue
		}
		floor := floorOf(path.Dir(file.path))
		assert.NotEqual(t, -1, floor, "%s is in no wing", file.path)
		for _, name := range file.imports(t) {
			if own, isOwn := strings.CutPrefix(name, module); isOwn && floorOf(own) < floor {
				t.Errorf("%s imports %s, which is above it", file.path, own)
			}
		}
	}
}

func TestTheCoreCallsNoServer(t *testing.T) {
	for _, file := range goFiles(t) {
		if file.isTest() || !strings.HasPrefix(file.path, "internal/core/") {
			continue
		}
		for _, name := range file.imports(t) {
			assert.NotRegexp(t, `^(context|net|net/http|os/exec)$|nats|mongo`, name, file.path)
		}
	}
}

// A condition may follow a declaration, or a call that only sets err. Any other statement
// before it is a side effect that a reader could miss.
func TestNoConditionHidesASideEffect(t *testing.T) {
	for _, file := range goFiles(t) {
		ast.Inspect(file.syntax, func(node ast.Node) bool {
			if first := statementBefore(node); first != nil && !isPlain(first) {
				place := file.positions.Position(first.Pos())
				t.Errorf("%s: give this statement its own line", place)
			}
			return true
		})
	}
}

func statementBefore(node ast.Node) ast.Stmt {
	switch node := node.(type) {
	case *ast.IfStmt:
		return node.Init
	case *ast.SwitchStmt:
		return node.Init
	}
	return nil
}

func isPlain(statement ast.Stmt) bool {
	assignment, ok := statement.(*ast.AssignStmt)
	if !ok {
		return false
	}
	setsMore := slices.ContainsFunc(assignment.Lhs, func(target ast.Expr) bool {
		name, ok := target.(*ast.Ident)
		return !ok || (name.Name != "err" && name.Name != "_")
	})
	return assignment.Tok == token.DEFINE || !setsMore
}
