# Records every container of each node into /var/lib/pagetrail there, keeping the newest gigabyte,
# keeps their profiles in /var/lib/pagetrail-profiles, and serves /metrics on port 9747 of each pod.
# Set each `image` to where you pushed the one that Containerfile builds.
# docs/reference/containers.md says why each privilege is here.
apiVersion: v1
kind: Namespace
metadata:
  name: pagetrail
  labels:
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: pagetrail
  namespace: pagetrail
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: pagetrail
  template:
    metadata:
      labels:
        app.kubernetes.io/name: pagetrail
      annotations:
        kubectl.kubernetes.io/default-container: serve
        prometheus.io/scrape: "true"
        prometheus.io/port: "9747"
    spec:
      nodeSelector:
        kubernetes.io/os: linux
      # Every node, and above all one that is tainted for being short of memory.
      tolerations:
        - operator: Exists
      hostPID: true
      automountServiceAccountToken: false
      containers:
        - name: record
          image: localhost/pagetrail-record:latest
          imagePullPolicy: IfNotPresent
          args:
            - --system
            - --output=/var/lib/pagetrail
            - --keep-earlier
            - --rotate-time=1h
            - --max-size=1G
            - --max-cpu=1%
          # Where it cannot work, `kubectl describe pod` says why.
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            requests:
              # Give it no CPU limit: it could be throttled while it holds a workload's memory map.
              cpu: 250m
              memory: 128Mi
            # If memory runs out, lose the recorder before the workload.
            limits:
              memory: 1Gi
          securityContext:
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              # Before Linux 5.11, also SYS_RESOURCE and SETUID.
              add: [SYS_ADMIN, SYS_PTRACE, DAC_OVERRIDE, SYS_NICE]
            seccompProfile:
              type: RuntimeDefault
            # The usual profiles keep a container from the host's processes.
            appArmorProfile:
              type: Unconfined
            seLinuxOptions:
              type: spc_t
          volumeMounts:
            - {name: traces, mountPath: /var/lib/pagetrail}
            - {name: recorders, mountPath: /run/pagetrail}
            - {name: cgroups, mountPath: /sys/fs/cgroup, readOnly: true}
            - {name: idle-pages, mountPath: /sys/kernel/mm}
            - {name: pod-names, mountPath: /var/log/pods, readOnly: true}
            - {name: container-names, mountPath: /var/log/containers, readOnly: true}
        # The only part that listens has no privilege. It is root so as to own the recorder's files.
        - name: serve
          image: localhost/pagetrail-record:latest
          imagePullPolicy: IfNotPresent
          command: [/pagetrail, serve, --follow=/var/lib/pagetrail, --listen=0.0.0.0:9747]
          terminationMessagePolicy: FallbackToLogsOnError
          ports:
            - {name: metrics, containerPort: 9747}
          readinessProbe:
            tcpSocket: {port: metrics}
          resources:
            requests:
              cpu: 20m
              memory: 64Mi
            limits:
              memory: 1Gi
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
            seccompProfile:
              type: RuntimeDefault
            # Under SELinux, no other type may use the node's folders.
            seLinuxOptions:
              type: spc_t
          volumeMounts:
            - {name: traces, mountPath: /var/lib/pagetrail, readOnly: true}
            - {name: profiles, mountPath: /var/lib/pagetrail-profiles}
      volumes:
        - {name: traces, hostPath: {path: /var/lib/pagetrail, type: DirectoryOrCreate}}
        - {name: profiles, hostPath: {path: /var/lib/pagetrail-profiles, type: DirectoryOrCreate}}
        - {name: recorders, hostPath: {path: /run/pagetrail, type: DirectoryOrCreate}}
        - {name: cgroups, hostPath: {path: /sys/fs/cgroup, type: Directory}}
        - {name: idle-pages, hostPath: {path: /sys/kernel/mm, type: Directory}}
        - {name: pod-names, hostPath: {path: /var/log/pods, type: Directory}}
        - {name: container-names, hostPath: {path: /var/log/containers, type: Directory}}
