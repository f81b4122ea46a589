<?xml version="1.0" encoding="UTF-8"?>
<!-- The Java client. Every engine's jar includes it, so it must depend on nothing but the JDK. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>faro</groupId>
    <artifactId>faro-jvm</artifactId>
    <version>${revision}</version>
  </parent>
  <artifactId>faro-client</artifactId>

  <build>
    <directory>${project.basedir}/../../target/jvm/client</directory>
  </build>
</project>
