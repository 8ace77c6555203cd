package admin

import (
	"net/http"
	"net/http/pprof"
	"reflect"
	"slices"
)

// Route describes one route of the admin API.
type Route struct {
	Method string
	Path   string
	// Summary is one sentence.
	Summary string
	// Question and Answer are the types of the JSON bodies. Each is nil if there is no such body, or
	// if it is not JSON. A POST that has no question takes {}, and one that has no answer gives {}.
	Question reflect.Type
	Answer   reflect.Type
	// Public routes need no login on the web port.
	Public bool
}

// Routes describes every route that Service.Handler serves.
func Routes() []Route {
	var all []Route
	for _, r := range new(Service).routes() {
		all = append(all, r.Route)
	}
	return all
}

// Handler serves the admin API, the probes and Go's profiles.
func (s *Service) Handler() http.Handler {
	mux := http.NewServeMux()
	register(mux, s.routes())
	return mux
}

// ServeProbes adds the routes that need no login.
func (s *Service) ServeProbes(mux *http.ServeMux) {
	register(mux, slices.DeleteFunc(s.routes(), func(r route) bool { return !r.Public }))
}

type route struct {
	Route
	handler http.HandlerFunc
}

func register(mux *http.ServeMux, routes []route) {
	for _, r := range routes {
		mux.Handle(r.Method+" "+r.Path, r.handler)
	}
}

func probe(path string, handler http.HandlerFunc, summary string) route {
	return route{Route{Method: http.MethodGet, Path: path, Summary: summary, Public: true}, handler}
}

func profile(path string, handler http.HandlerFunc, summary string) route {
	return route{Route{Method: http.MethodGet, Path: path, Summary: summary}, handler}
}

// routes is the table from which both the handler and the manual's reference are made.
func (s *Service) routes() []route {
	return []route{
		getStatus.route(noError(s.Status), "Describes the cluster's health, space, nodes, ranks and floating addresses."),
		getOverview.route(noError(s.overview), "Gives the status, and what each node has done since it started."),
		getDetails.route(noError(s.details), "Gives up to about 200 each of the shares, subtrees, moves, clients and locks."),
		runCheck.route(noQuestion(s.Check), "Verifies the namespace, that its replicas agree, and that every object has its copies."),
		runScrub.route(noError(s.Scrub), "Reads every copy of every object, and mends those that are damaged."),
		tune.route(s.Tune, "Changes the settings that the question names, and gives all of the cluster's settings."),
		backUp.route(noError(s.backup), "Gives the cluster's configuration and keys."),
		restoreConfig.route(s.restoreConfig, "Gives the cluster the groups, users, shares, settings and addresses of a backup."),

		makeToken.route(s.makeToken, "Gives a join token that lasts for the given number of nanoseconds."),
		inspect.route(noError(s.inspect), "Gives each node's clock, and the peers that it does not hear."),
		checkRestart.route(s.checkRestart, "Has the program that is installed on a node check the node's config, and refuses if it would not start."),
		restartNode.route(s.restartNode, "Has a node stop and run the installed program, and does not wait for that."),
		runUpgrade.route(noQuestion(s.Upgrade), "Gives the cluster the newest format that all its nodes handle, and waits for them to follow."),
		drainNode.route(s.drainNode, "Starts to move everything off a node, or with `cancel` lets it hold things again."),
		removeNode.route(s.removeNode, "Has a node leave once it is drained, or at once if it is down."),
		addAddress.route(s.AddAddress, "Adds a floating address, and says which head has taken it."),
		removeAddress.route(noAnswer(s.RemoveAddress), "Removes a floating address."),

		listShares.route(noError(s.shares), "Lists the shares in order of name."),
		getUsage.route(noQuestion(s.Usage), "Gives what each share and its trash hold, and its quotas."),
		addShare.route(s.addShare, "Creates an empty share with the default options and then the change."),
		setShare.route(s.setShare, "Changes a share's options."),
		removeShare.route(noAnswer(s.removeShare), "Removes a share, or answers 428 if it has files and `with_files` is not set."),
		addToView.route(s.addToView, "Gives files names in a view, which is made if it is new."),
		listTrash.route(s.listTrash, "Lists what is in a share's trash, oldest first."),
		restoreTrash.route(s.restoreTrash, "Brings back the newest version of each chosen path, and replaces nothing."),
		emptyTrash.route(s.emptyTrash, "Deletes files from a share's trash for good."),

		listUsers.route(noError(s.users), "Lists the users in order of name."),
		addUser.route(noAnswer(s.addUser), "Adds `user`, with `password`."),
		setPassword.route(noAnswer(s.setPassword), "Gives the user that `user.name` names a new `password`."),
		setAdmin.route(noAnswer(s.setAdmin), "Sets, by `user.admin`, whether `user.name` may use the dashboard and this API."),
		setRole.route(noAnswer(s.setRole), "Gives `user.name` the `user.windows_role`: administrator, backup-operator or none."),
		removeUser.route(noAnswer(s.removeUser), "Removes the user that `user.name` names."),
		listGroups.route(noError(s.groups), "Lists the groups and their members in order of name."),
		addGroup.route(noAnswer(s.addGroup), "Adds `group`."),
		removeGroup.route(noAnswer(s.removeGroup), "Removes the group that `group.name` names."),
		setMember.route(noAnswer(s.setMember), "Sets, by `member`, whether `user.name` is in `group.name`."),

		listClients.route(noError(s.Clients), "Lists the clients of every head that answers."),
		listLocks.route(noQuestion(s.Locks), "Lists who has what open or locked."),
		closeLocks.route(noAnswer(s.closeLocks), "Ends the open or lock that has an ID, or all that the NFS client at an address holds."),

		listSubtrees.route(noQuestion(s.Subtrees), "Lists the subtrees and their ranks in order of path."),
		moveSubtree.route(noAnswer(s.moveSubtree), "Moves the directory at `path` to `rank`."),
		pinSubtree.route(s.pinSubtree, "Sets, by `pinned`, whether the directory at `path` stays on its rank, and gives that rank."),
		getHistory.route(noQuestion(s.history), "Lists the latest moves of subtrees, oldest first."),

		probe("/metrics", s.serveMetrics, "Gives the node's and the cluster's metrics, in Prometheus's text format."),
		probe("/healthz", serveHealth, "Answers 200 while the node runs."),
		probe("/readyz", s.serveReadiness, "Answers 200 if the node is in touch with its cluster and all files can be served, and otherwise 503."),

		profile("/debug/pprof/", pprof.Index, "Lists Go's profiles of the node, and serves each under its name."),
		profile("/debug/pprof/profile", pprof.Profile, "Takes a profile of the node's use of the processors."),
		profile("/debug/pprof/trace", pprof.Trace, "Takes a trace of the node's goroutines."),
	}
}
