package main

import (
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// TestClusterSlurm runs testdata/cluster/slurm_*.txtar against real daemons of its own.
func TestClusterSlurm(t *testing.T) {
	t.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin")
	needTools(t, "munged", "slurmctld", "slurmd", "sbatch")
	config := startSlurm(t)
	runClusterScripts(t, "slurm_*", func(env *testscript.Env) { env.Setenv("SLURM_CONF", config) })
}

func TestClusterSnakemake(t *testing.T) {
	needTools(t, "snakemake")
	example, err := filepath.Abs("../../examples/snakemake/Snakefile")
	expect.NoError(t, err)
	runClusterScripts(t, "snakemake", func(env *testscript.Env) {
		env.Setenv("SNAKEFILE", example)
		env.Setenv("HOME", env.WorkDir)
	})
}

func needTools(t *testing.T, programs ...string) {
	if testing.Short() {
		t.Skip("this takes too long for -short")
	}
	for _, program := range programs {
		testkit.NeedTool(t, program)
	}
}

func runClusterScripts(t *testing.T, pattern string, setup func(*testscript.Env)) {
	params := scriptParams(t)
	common := params.Setup
	params.Dir = ""
	params.Files, _ = filepath.Glob("testdata/cluster/" + pattern + ".txtar") // testscript refuses none
	params.Cmds["eventually"] = scriptCommand{"eventually SHELL-CONDITION", func(ts *testscript.TestScript, args []string) error {
		return eventually(func() error { return ts.Exec("sh", "-c", args[0]) })
	}}.call
	params.Setup = func(env *testscript.Env) error {
		setup(env)
		return common(env)
	}
	testscript.Run(t, params)
}

func eventually(try func() error) (err error) {
	for deadline := time.Now().Add(90 * time.Second); time.Now().Before(deadline); time.Sleep(200 * time.Millisecond) {
		if err = try(); err == nil {
			break
		}
	}
	return err
}

// Arrays are so small that a few shards need two. A requeued job waits for cred_expire.
const slurmConfig = `ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=%[3]d
SlurmdPort=%[4]d
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=%[2]s
SlurmdUser=%[2]s
AuthType=auth/munge
AuthInfo=socket=%[1]s/munge.socket,cred_expire=5
StateSaveLocation=%[1]s/state
SlurmdSpoolDir=%[1]s/spool
SlurmctldPidFile=%[1]s/slurmctld.pid
SlurmdPidFile=%[1]s/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=500
SchedulerType=sched/builtin
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
KillWait=1
MaxArraySize=3
NodeName=node NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=8000
PartitionName=all Nodes=node Default=YES State=UP
`

// startSlurm gives the configuration file of a cluster of one node, which ends with the test.
func startSlurm(t *testing.T) (config string) {
	dir, err := os.MkdirTemp("", "slurm") // t.TempDir may be too long for a socket
	expect.NoError(t, err)
	t.Cleanup(func() { expect.NoError(t, os.RemoveAll(dir)) })
	me, err := user.Current()
	expect.NoError(t, err)
	config, ports := filepath.Join(dir, "slurm.conf"), freePorts(t, 2)
	expect.NoError(t, os.WriteFile(config, fmt.Appendf(nil, slurmConfig, dir, me.Username, ports[0], ports[1]), 0o644))
	expect.NoError(t, os.WriteFile(dir+"/munge.key", []byte(rand.Text()+rand.Text()), 0o600))
	expect.NoError(t, os.Chmod(dir, 0o755)) // munged wants its socket within everyone's reach
	expect.NoError(t, os.Mkdir(dir+"/state", 0o700))
	expect.NoError(t, os.Mkdir(dir+"/spool", 0o700))
	t.Setenv("SLURM_CONF", config)

	startDaemon(t, dir, nil, "munged", "--foreground", "--socket="+dir+"/munge.socket", "--key-file="+dir+"/munge.key",
		"--pid-file="+dir+"/munge.pid", "--seed-file="+dir+"/munge.seed", "--origin=127.0.0.1")
	expect.NoError(t, eventually(func() error { _, err := os.Stat(dir + "/munge.socket"); return err }))
	wrapper := onLoopback(t)
	startDaemon(t, dir, wrapper, "slurmctld", "-D", "-c")
	startDaemon(t, dir, wrapper, "slurmd", "-D", "-N", "node")
	prints := func(want string, command ...string) func() error {
		return func() error {
			out, _ := exec.Command(command[0], command[1:]...).CombinedOutput()
			return same(command[0], strings.TrimSpace(string(out)), want)
		}
	}
	expect.NoError(t, eventually(prints("idle", "sinfo", "--noheader", "--format=%T")))
	t.Cleanup(func() { // a failed script may leave jobs, which would outlive the daemons
		_ = exec.Command("scancel", "--partition=all").Run()
		if err := eventually(prints("", "squeue", "--noheader")); err != nil {
			t.Error(err)
		}
	})
	checkLoopback(t, ports)
	return config
}

func freePorts(t *testing.T, n int) (ports []int) {
	for range n {
		listener, err := net.Listen("tcp4", "127.0.0.1:0")
		expect.NoError(t, err)
		defer func() { expect.NoError(t, listener.Close()) }()
		ports = append(ports, listener.Addr().(*net.TCPAddr).Port)
	}
	return ports
}

// onLoopback gives what must go before a daemon's command. The daemons listen on the address of the
// host's name, so unless that is loopback they get a name of their own.
func onLoopback(t *testing.T) []string {
	name, err := os.Hostname()
	expect.NoError(t, err)
	hosts, _ := os.ReadFile("/etc/hosts") // without it the name is not known to be local
	var addresses []string
	for line := range strings.Lines(string(hosts)) {
		line, _, _ = strings.Cut(line, "#")
		if words := strings.Fields(line); slices.Contains(words, name) {
			addresses = append(addresses, words[0])
		}
	}
	if slices.Equal(addresses, []string{"127.0.0.1"}) {
		return nil
	}
	wrapper := []string{"unshare", "--uts", "sh", "-c", `hostname localhost && exec "$@"`, "sh"}
	testkit.Need(t, "root, or the address 127.0.0.1 for "+name+" in /etc/hosts, to keep Slurm on loopback",
		exec.Command(wrapper[0], append(wrapper[1:], "true")...).Run())
	return wrapper
}

func checkLoopback(t *testing.T, ports []int) {
	sockets, err := os.ReadFile("/proc/net/tcp")
	expect.NoError(t, err)
	for _, port := range ports {
		if !strings.Contains(string(sockets), fmt.Sprintf(": 0100007F:%04X 00000000:0000 0A", port)) {
			t.Fatalf("no daemon listens on port %d of loopback alone:\n%s", port, sockets)
		}
	}
}

func startDaemon(t *testing.T, dir string, wrapper []string, command ...string) {
	log, err := os.Create(filepath.Join(dir, command[0]+".log"))
	expect.NoError(t, err)
	words := slices.Concat(wrapper, command)
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} // in case the test itself is killed
	expect.NoError(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		timer := time.AfterFunc(5*time.Second, func() { _ = cmd.Process.Kill() })
		_ = cmd.Wait()
		timer.Stop()
		expect.NoError(t, log.Close())
		if text, _ := os.ReadFile(log.Name()); t.Failed() {
			t.Logf("%s:\n%s", command[0], text)
		}
	})
}
