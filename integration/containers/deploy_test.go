//go:build containers

package containers

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// imageOfFiles makes an image of some of this machine's files, in their own places.
func imageOfFiles(t *testing.T, name string, paths []string, changes ...string) string {
	archive := filepath.Join(t.TempDir(), "files.tar")
	slices.Sort(paths)
	create := []string{"--create", "--dereference", "--hard-dereference", "--file", archive}
	out, err := servers.Command("tar", append(create, slices.Compact(paths)...)...).CombinedOutput()
	require.NoError(t, err, "%s", out)

	args := []string{"import"}
	for _, change := range changes {
		args = append(args, "--change", change)
	}
	tag := newTag(t, name)
	docker(t, append(args, archive, tag)...)
	return tag
}

func goSays(t *testing.T, args ...string) []string {
	out, err := servers.Go(args...)
	require.NoError(t, err)
	return strings.Fields(out)
}

// workerModules returns what a build of the worker reads from the module cache.
func workerModules(t *testing.T) (paths []string) {
	const files = "{{with .Module}}{{if not .Main}}{{.Dir}} {{.GoMod}}{{end}}{{end}}"
	for _, path := range goSays(t, "list", "-deps", "-f", files, "../../cmd/tuplesync") {
		paths = append(paths, path)
		if stem, isGoMod := strings.CutSuffix(path, ".mod"); isGoMod {
			paths = append(paths, stem+".ziphash")
		}
	}
	return paths
}

// goImage stands in for the official one, with the modules that the worker needs already in it.
func goImage(t *testing.T) string {
	goRoot := goSays(t, "env", "GOROOT")[0]
	moduleCache := goSays(t, "env", "GOMODCACHE")[0]
	paths := append(workerModules(t), "/etc/ssl/certs/ca-certificates.crt")
	for _, part := range []string{"bin", "pkg", "src", "lib", "go.env", "VERSION"} {
		paths = append(paths, filepath.Join(goRoot, part))
	}
	env := []string{
		"PATH=" + goRoot + "/bin",
		"GOROOT=" + goRoot,
		"GOMODCACHE=" + moduleCache,
		"GOPROXY=off",
		"GOCACHE=/cache",
		"TMPDIR=/etc",
	}
	return imageOfFiles(t, "go", paths, "ENV "+strings.Join(env, " "))
}

// postgresRecipe takes an image of Postgres's files, and the directory of its programs.
const postgresRecipe = `FROM %s
ENV PATH=%s:/bin PGDATA=/var/lib/postgresql/data
WORKDIR /var/lib/postgresql/data
RUN chown nobody .
USER nobody
CMD initdb -U postgres -E UTF8 --no-sync && echo "host all all all trust" >>pg_hba.conf; \
    exec postgres -h 0.0.0.0 -k ""
`

// postgresImage stands in for the official one, with this machine's Postgres.
func postgresImage(t *testing.T) string {
	if image := os.Getenv("TUPLESYNC_TEST_POSTGRES_IMAGE"); image != "" {
		return image
	}
	found, _ := filepath.Glob("/usr/lib/postgresql/*")
	if len(found) == 0 {
		t.Skip("install Debian's postgresql, or set TUPLESYNC_TEST_POSTGRES_IMAGE")
	}
	home := found[0]
	bin := home + "/bin/"
	programs := []string{
		"/bin/sh", "/bin/chown", bin + "postgres", bin + "initdb", bin + "pg_isready",
	}
	linked, err := servers.Command("ldd", programs...).Output()
	require.NoError(t, err)
	libraries := regexp.MustCompile(`/\S+\.so\S*`).FindAllString(string(linked), -1)
	data := []string{
		home + "/lib",
		"/usr/share/postgresql/" + filepath.Base(home),
		"/usr/share/zoneinfo/UTC",
		"/etc/passwd",
	}
	tag := newTag(t, "postgres")
	files := imageOfFiles(t, "postgres-files", slices.Concat(programs, libraries, data))

	dir := t.TempDir()
	recipe := fmt.Sprintf(postgresRecipe, files, bin)
	require.NoError(t, os.WriteFile(filepath.Join(dir, "Dockerfile"), []byte(recipe), 0o600))
	docker(t, "build", "--quiet", "--tag", tag, dir)
	return tag
}

// composeProject is deploy/compose.yaml under a name of its own.
type composeProject struct {
	t    *testing.T
	name string
	env  []string
}

func (p composeProject) run(args ...string) string {
	program := "docker-compose"
	project := []string{"--file", "../../deploy/compose.yaml", "--project-name", p.name}
	args = append(project, args...)
	if _, err := exec.LookPath(program); err != nil {
		program = "docker"
		args = append([]string{"compose"}, args...)
	}
	command := servers.Command(program, args...)
	command.Env = p.env
	out, err := command.CombinedOutput()
	assert.NoError(p.t, err, "%s", out)
	return string(out)
}

// composeUp starts deploy/compose.yaml with a worker's image, and returns each service's address.
func composeUp(t *testing.T, image string) (addresses map[string]string) {
	env := append(os.Environ(),
		"TUPLESYNC_IMAGE="+image,
		"POSTGRES_IMAGE="+postgresImage(t),
		"NATS_IMAGE="+serverImage(t, "TUPLESYNC_TEST_NATS_IMAGE", "nats-server"),
		"OPENFGA_IMAGE="+serverImage(t, "TUPLESYNC_TEST_OPENFGA_IMAGE", "openfga"),
		"TUPLESYNC_PUBLISH_TOKEN=test",
		"OPENFGA_STORE_NAME=compose",
	)
	addresses = map[string]string{}
	for _, service := range []string{"NATS", "OPENFGA", "WORKER_1", "WORKER_2"} {
		addresses[service] = servers.FreeAddress()
		env = append(env, service+"_PORT="+strings.TrimPrefix(addresses[service], "127.0.0.1:"))
	}
	name := "tuplesync-test-" + strings.ToLower(rand.Text()[:8])
	project := composeProject{t: t, name: name, env: env}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(project.run("logs", "--tail", "15"))
		}
		project.run("down", "--volumes", "--timeout", "1")
	})
	project.run("up", "--detach")
	if t.Failed() {
		t.FailNow()
	}
	return addresses
}

func TestTheImageBuildsOfflineAndComposeComesUp(t *testing.T) {
	needDocker(t)
	image := newTag(t, "worker")
	docker(t, "build", "--quiet",
		"--network", "none",
		"--file", "../../deploy/Dockerfile",
		"--tag", image,
		"--build-arg", "BUILD_IMAGE="+goImage(t),
		"--build-arg", "VERSION=1.2.3",
		"../..")
	version := docker(t, "run", "--rm", "--network", "none", image, "version")
	assert.Contains(t, version, "tuplesync 1.2.3 ")
	assert.Equal(t, "65532:65532", docker(t, "inspect", "--format", "{{.Config.User}}", image))

	addresses := composeUp(t, image)
	r := rig.Bare(t, "nats://"+addresses["NATS"], "http://"+addresses["OPENFGA"])
	r.Namespace = "compose"
	r.Store = r.CreateStore()
	r.WriteModel(modelfile.Sample)

	const created = `{"id": %[1]q, "source": "test", "type": "datasource-created",
		"data": {"datasource_id": %[1]q}}`
	for _, worker := range []string{"WORKER_1", "WORKER_2"} {
		url := "http://" + addresses[worker] + "/v1/events?wait=10s"
		event := fmt.Sprintf(created, worker)
		r.Eventually(func(t *assert.CollectT) {
			status, text, _ := rig.Do(http.MethodPost, url, event, "Authorization", "Bearer test")
			assert.Equal(t, http.StatusOK, status, text)
		})
	}
	r.Holds(
		"knowledge_base:WORKER_1 parent_kb data_source:WORKER_1",
		"knowledge_base:WORKER_2 parent_kb data_source:WORKER_2",
	)
}
